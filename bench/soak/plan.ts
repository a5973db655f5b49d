import { createHash } from 'node:crypto';

/** The gateway refuses to buffer a larger upload. */
export const MAX_BUFFERED_UPLOAD = 512 * 1024;

/** Each choice with its weight. */
const CHOICES = {
  protocol: { 'http/1.1': 75, 'http/2': 15, 'http/1.0': 10 },
  route: { stream: 50, send: 10, 'buffer-upload': 10, 'peek-upload': 10, 'buffer-answer': 10, 'peek-answer': 10 },
  upload: { none: 60, length: 25, chunked: 15 },
  framing: { length: 60, chunked: 36, close: 4 },
  client: { plain: 88, slow: 4, 'leaves-in-upload': 3, 'leaves-at-once': 2, 'leaves-in-answer': 3 },
  fault: { none: 900, pause: 30, 'reset-head': 15, 'stall-head': 4, 'stall-body': 4, cut: 25, reset: 22 },
} as const;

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
    const entries = Object.entries(weights) as [Name, number][];
    let rest = roll() * entries.reduce((sum, [, weight]) => sum + weight, 0);
    return entries.find(([, weight]) => (rest -= weight) < 0)![0];
  };
  const size = (): number => 64 + Math.floor(roll() * Number(pick({ 2048: 70, 65536: 22, 307200: 6, 1572864: 2 })));

  const protocol = pick(CHOICES.protocol);
  const upload = pick(CHOICES.upload);
  const framing = pick(CHOICES.framing);
  const fault = pick(CHOICES.fault);
  return {
    id,
    protocol,
    route: pick(CHOICES.route),
    upload: upload === 'chunked' && protocol === 'http/1.0' ? 'length' : upload,
    framing,
    client: pick(CHOICES.client),
    // Where the end of the connection frames a body, nobody can tell an orderly close from its end.
    fault: fault === 'cut' && framing === 'close' ? 'reset' : fault,
    uploadSize: upload === 'none' ? 0 : size(),
    answerSize: size(),
    share: roll(),
  };
}

export function pathOf({ id }: Plan): string {
  return `/${id}`;
}

export function planAt(seed: number, path: string | undefined): Plan {
  return planOf(seed, Number(path?.slice(1)));
}
