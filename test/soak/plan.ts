import { createHash } from 'node:crypto';

/** The gateway refuses to buffer a larger upload. */
export const MAX_BUFFERED_UPLOAD = 512 * 1024;

/** Each choice with its weight. */
const CHOICES = {
  host: { serve: 60, handler: 40 },
  protocol: { 'http/1.1': 85, 'http/2': 10, 'http/1.0': 5 },
  route: {
    stream: 28,
    send: 5,
    tunnel: 4,
    'buffer-upload': 4,
    'peek-upload': 4,
    'preview-upload': 4,
    'tap-upload': 4,
    'guard-upload': 4,
    'refuse-upload': 2,
    'replace-upload': 3,
    'parts-upload': 3,
    'edit-upload': 3,
    'buffer-answer': 4,
    'peek-answer': 4,
    'preview-answer': 4,
    'tap-answer': 4,
    'guard-answer': 4,
    'events-answer': 3,
    'lines-answer': 3,
    'edit-answer': 3,
  },
  coding: { identity: 95, gzip: 4, br: 1 },
  upload: { none: 60, length: 25, chunked: 15 },
  framing: { length: 60, chunked: 36, close: 4 },
  client: { plain: 92, slow: 3, 'leaves-in-upload': 2, 'leaves-at-once': 1, 'leaves-in-answer': 2 },
  fault: { none: 924, pause: 30, 'reset-head': 10, 'stall-head': 3, 'stall-body': 3, cut: 15, reset: 15 },
} as const;

const LARGEST_SIZES = { 2048: 77, 65536: 18, 307200: 4, 1572864: 1 };

const tickets = new Map<object, string[]>();

/** Each name as often as its weight. The list is kept, because every party makes a plan for every request. */
function ticketsOf(weights: Record<string, number>): string[] {
  if (!tickets.has(weights)) {
    tickets.set(
      weights,
      Object.entries(weights).flatMap(([name, weight]) => Array<string>(weight).fill(name)),
    );
  }
  return tickets.get(weights)!;
}

type Choices = { readonly [Name in keyof typeof CHOICES]: keyof (typeof CHOICES)[Name] };

/** What the client, the gateway and the upstream each do with one request. */
export interface Plan extends Choices {
  readonly id: number;
  readonly uploadSize: number;
  readonly answerSize: number;
  /** How far into a body a client leaves or an upstream fails, from 0 up to but not including 1. */
  readonly share: number;
}

/** The plan depends on these two alone, so each party works it out for itself. */
export function planOf(seed: number, id: number): Plan {
  const dice = createHash('sha512').update(`${seed} ${id}`).digest();
  let rolls = 0;
  const roll = (): number => dice.readUInt32BE(4 * rolls++) / 2 ** 32;
  const pick = <Name extends string>(weights: Record<Name, number>): Name => {
    const names = ticketsOf(weights);
    return names[Math.floor(roll() * names.length)] as Name;
  };
  const size = (): number => 64 + Math.floor(roll() * Number(pick(LARGEST_SIZES)));

  const route = pick(CHOICES.route);
  const isTunnel = route === 'tunnel';
  const protocol = isTunnel ? 'http/1.1' : pick(CHOICES.protocol);
  const framing = pick(CHOICES.framing);

  let upload = pick(CHOICES.upload);
  const needsUpload = isTunnel || /^(refuse|replace|parts|edit)-upload/.test(route);
  if (upload === 'none' && needsUpload) upload = 'length';
  if (upload === 'chunked' && protocol === 'http/1.0') upload = 'length';

  let fault = pick(CHOICES.fault);
  // Where the end of the connection frames a body, nobody can tell an orderly close from its end.
  if (fault === 'cut' && framing === 'close') fault = 'reset';
  // An open tunnel has no timeout, and an upload that is refused gives the upstream nothing to answer.
  if ((fault === 'stall-body' && isTunnel) || route === 'refuse-upload') fault = 'none';

  return {
    id,
    host: protocol === 'http/2' || route === 'send' ? 'handler' : pick(CHOICES.host),
    protocol,
    route,
    coding: isTunnel || route === 'send' ? 'identity' : pick(CHOICES.coding),
    upload,
    framing,
    client: pick(CHOICES.client),
    fault,
    uploadSize: upload === 'none' ? 0 : size(),
    answerSize: size(),
    share: roll(),
  };
}

/** Whether neither the client nor the upstream breaks off. */
export function isHealthy({ client, fault }: Plan): boolean {
  return !client.startsWith('leaves') && (fault === 'none' || fault === 'pause');
}

export function pathOf({ id }: Plan): string {
  return `/${id}`;
}

export function planAt(seed: number, path: string | undefined): Plan {
  return planOf(seed, Number(path?.slice(1)));
}
