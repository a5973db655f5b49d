/** The gateway holds no larger upload in memory. */
export const MAX_BUFFERED_UPLOAD = 512 * 1024;

/** So many requests take the first of every choice. They are cheap, and show whether the others harm their neighbours. */
const PLAIN_SHARE = 0.75;

/** Each choice with its weight. Whatever is dear, such as a new connection or a large body, is rare. */
const CHOICES = {
  host: { serve: 66, 'serve-tls': 6, handler: 24, send: 4 },
  protocol: { 'http/1.1': 170, 'http/2': 24, 'http/1.0': 3, tunnel: 3 },
  upstream: { tcp: 50, tls: 6, unix: 24, http2: 10, 'http2-tls': 3, proxy: 4, 'proxy-tls': 3 },
  coding: { identity: 196, gzip: 3, br: 1 },
  upload: { none: 60, length: 25, chunked: 15 },
  framing: { length: 70, chunked: 21, trailers: 8, close: 1 },
  client: { plain: 192, slow: 3, 'leaves-in-upload': 2, 'leaves-at-once': 1, 'leaves-in-answer': 2 },
  fault: { none: 950, pause: 25, 'reset-head': 5, 'stall-head': 2, 'stall-body': 2, cut: 8, reset: 8 },
} as const;

const LOOKS = {
  none: 300,
  buffer: 10,
  spill: 4,
  peek: 10,
  preview: 10,
  tap: 10,
  guard: 12,
  limit: 6,
  exceed: 2,
  refuse: 2,
  jsonValues: 4,
  events: 4,
  jsonLines: 4,
  parts: 4,
};

const CHANGES = {
  none: 170,
  replace: 3,
  blob: 2,
  edit: 3,
  transform: 3,
  mapEvents: 3,
  heartbeat: 2,
  replaceText: 3,
  mapParts: 2,
};

const LARGEST_SIZES = { 2048: 920, 65536: 68, 307200: 10, 1572864: 2 };

export type Look = keyof typeof LOOKS;
export type Change = keyof typeof CHANGES;
export type Format = 'noise' | 'document' | 'events' | 'lines' | 'parts';

/** What a look or a change needs. The others take any body. */
const FORMATS: Partial<Record<Look | Change, Format>> = {
  jsonValues: 'document',
  edit: 'document',
  events: 'events',
  mapEvents: 'events',
  heartbeat: 'events',
  jsonLines: 'lines',
  transform: 'lines',
  replaceText: 'lines',
  parts: 'parts',
  mapParts: 'parts',
};

/** One body, and what the gateway does with it: first it looks, and then it changes. */
export interface Passage {
  /** No other body has it. */
  readonly serial: number;
  readonly size: number;
  readonly format: Format;
  readonly look: Look;
  readonly change: Change;
}

type Choices = { readonly [Name in keyof typeof CHOICES]: keyof (typeof CHOICES)[Name] };

/** What the client, the gateway and the upstream each do with one request. */
export interface Plan extends Choices {
  readonly id: number;
  readonly request: Passage;
  readonly answer: Passage;
  /** How far into a body a client leaves or an upstream fails, from 0 up to but not including 1. */
  readonly share: number;
}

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

/** Lets every bit of a 32-bit number bear on every other. */
function scramble(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}

class Dice {
  #state: number;
  readonly #isPlain: boolean;

  constructor(seed: number, id: number) {
    this.#state = scramble(scramble(seed + 1) ^ id);
    this.#isPlain = this.roll() < PLAIN_SHARE;
  }

  roll(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return scramble(this.#state) / 2 ** 32;
  }

  pick<Name extends string | number>(weights: Record<Name, number>): Name {
    const names = ticketsOf(weights);
    return names[this.#isPlain ? 0 : Math.floor(this.roll() * names.length)] as Name;
  }
}

export function isReplaced({ change }: Pick<Passage, 'change'>): boolean {
  return change === 'replace' || change === 'blob';
}

function passageOf(dice: Dice, serial: number, kind: 'any' | 'empty' | 'unread'): Passage {
  const size = kind === 'empty' ? 0 : 64 + Math.floor(dice.roll() * dice.pick(LARGEST_SIZES));
  const change = kind === 'any' ? dice.pick(CHANGES) : 'none';
  let look = kind === 'unread' ? 'none' : dice.pick(LOOKS);
  const format = kind === 'any' ? (FORMATS[change] ?? FORMATS[look] ?? 'noise') : 'noise';
  if ((FORMATS[look] ?? format) !== format) look = 'guard';
  if (kind === 'empty' && (look === 'exceed' || look === 'refuse')) look = 'none';
  // Only a guard gets to see all of a body that nobody else reads.
  if (isReplaced({ change }) && look !== 'none') look = 'guard';
  return { serial, size, format, look, change };
}

/** The plan depends on these two alone, so each party works it out for itself. */
export function planOf(seed: number, id: number): Plan {
  const dice = new Dice(seed, id);
  const protocol = dice.pick(CHOICES.protocol);
  const isTunnel = protocol === 'tunnel';
  let upstream = dice.pick(CHOICES.upstream);
  // A tunnel needs HTTP/1.1, which a server of HTTP/2 offers only by ALPN.
  if (upstream === 'http2' && isTunnel) upstream = 'http2-tls';

  let host = dice.pick(CHOICES.host);
  if ((host === 'send' && isTunnel) || (host === 'serve-tls' && protocol === 'http/1.0')) host = 'serve';

  let upload = dice.pick(CHOICES.upload);
  if (isTunnel || (upload === 'chunked' && protocol === 'http/1.0')) upload = 'length';

  let fault = dice.pick(CHOICES.fault);
  // An open tunnel has no timeout.
  if (fault === 'stall-body' && isTunnel) fault = 'none';

  let framing = dice.pick(CHOICES.framing);
  // Where the end of the connection frames a body, only a reset tells a cut from that end. A unix socket has none.
  if (framing === 'close' && fault === 'cut') fault = 'reset';
  if (framing === 'close' && fault === 'reset' && upstream === 'unix') framing = 'chunked';

  return {
    id,
    host,
    protocol,
    upstream,
    coding: isTunnel || host === 'send' ? 'identity' : dice.pick(CHOICES.coding),
    upload,
    framing,
    client: dice.pick(CHOICES.client),
    fault,
    request: passageOf(dice, 2 * id, isTunnel ? 'unread' : upload === 'none' ? 'empty' : 'any'),
    answer: passageOf(dice, 2 * id + 1, isTunnel ? 'unread' : 'any'),
    share: dice.roll(),
  };
}

export function isFaultless({ fault }: Plan): boolean {
  return fault === 'none' || fault === 'pause';
}

/** What the balancer in front, for which every client stands, says of its own client. */
export function addressOf({ id }: Plan): string {
  return `10.${(id >> 16) & 255}.${(id >> 8) & 255}.${id & 255}`;
}

export function pathOf({ id }: Plan): string {
  return `/${id}`;
}

/** `target` is a path, or the whole URL that a proxy gets. */
export function planAt(seed: number, target = ''): Plan {
  return planOf(seed, Number(target.slice(target.lastIndexOf('/') + 1)));
}
