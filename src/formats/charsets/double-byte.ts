import { characterSource, INVALID } from './tables.ts';

/** A charset in which a byte outside ASCII stands alone or leads a pair. */
interface Layout {
  /** The character of a byte that stands alone, INVALID if it has none, or 0 if the byte leads a pair. */
  readonly single: (byte: number) => number;
  /** The character of a pair, or INVALID. */
  readonly pair: (lead: number, trail: number) => number;
  /** The character of a pair that follows the byte 0x8F, or INVALID. */
  readonly shifted?: (lead: number, trail: number) => number;
}

const within = (byte: number, first: number, last: number): boolean => byte >= first && byte <= last;

function remembered(find: Layout['pair']): Layout['pair'] {
  const table = new Uint16Array(0x8000);
  return (lead, trail) => (table[((lead & 0x7f) << 8) | trail] ||= find(lead, trail));
}

/** Windows fills the pairs below those of KS X 1001 with the syllables that it lacks, in the order of Unicode. */
function extendedHangul(standard: Layout['pair']): Map<number, number> {
  const taken = new Set<number>();
  for (let lead = 0xb0; lead <= 0xc8; lead++) {
    for (let trail = 0xa1; trail <= 0xfe; trail++) taken.add(standard(lead, trail));
  }
  const syllables = new Map<number, number>();
  let next = 0xac00;
  for (let pair = 0x8141; pair <= 0xc652; pair++) {
    const trail = pair & 0xff;
    if (!within(trail, 0x41, 0x5a) && !within(trail, 0x61, 0x7a) && !within(trail, 0x81, pair < 0xa100 ? 0xfe : 0xa0)) {
      continue;
    }
    while (taken.has(next)) next++;
    syllables.set(pair, next++);
  }
  return syllables;
}

const LAYOUTS: Readonly<Record<string, (ask: (...bytes: number[]) => number) => Layout>> = {
  // Node has no table of the Hong Kong and ETEN extensions, so their pairs are invalid here.
  big5: (ask) => ({
    single: (byte) => (within(byte, 0x81, 0xfe) ? 0 : INVALID),
    pair: remembered((lead, trail) => (lead === 0xa3 && within(trail, 0xc0, 0xdf) ? 0x2340 + trail : ask(lead, trail))),
  }),
  'euc-jp': (ask) => ({
    single: (byte) => (byte === 0x8e || byte === 0x8f || within(byte, 0xa1, 0xfe) ? 0 : INVALID),
    pair: remembered((lead, trail) => (lead === 0x8e && trail > 0xdf ? INVALID : ask(lead, trail))),
    shifted: remembered((lead, trail) => (lead === 0xf3 ? INVALID : ask(0x8f, lead, trail))),
  }),
  'euc-kr': (ask) => {
    const extended = extendedHangul(ask);
    return {
      single: (byte) => (within(byte, 0x81, 0xfe) ? 0 : INVALID),
      pair: remembered((lead, trail) => extended.get((lead << 8) | trail) ?? ask(lead, trail)),
    };
  },
  shift_jis: (ask) => ({
    single: (byte) => {
      if (within(byte, 0x81, 0x9f) || within(byte, 0xe0, 0xfc)) return 0;
      if (within(byte, 0xa1, 0xdf)) return 0xfec0 + byte;
      return byte === 0x80 ? byte : INVALID;
    },
    pair: remembered(ask),
  }),
};

const layouts = new Map<string, Layout>();

/** Whether {@link decodeDoubleByte} reads `encoding`. */
export function isDoubleByte(encoding: string): boolean {
  return Object.hasOwn(LAYOUTS, encoding);
}

function layoutOf(encoding: string): Layout {
  if (!layouts.has(encoding)) layouts.set(encoding, LAYOUTS[encoding]!(characterSource(encoding)));
  return layouts.get(encoding)!;
}

/** The length of `bytes` without a character that their end has cut. */
export function wholePairsLength(bytes: Buffer, encoding: string): number {
  const { single, shifted } = layoutOf(encoding);
  // A byte of ASCII always ends a character.
  let at = bytes.findLastIndex((byte) => byte < 0x80) + 1;
  while (at < bytes.length) {
    const isShifted = shifted !== undefined && bytes[at] === 0x8f && within(bytes[at + 1] ?? 0, 0xa1, 0xfe);
    const length = single(bytes[at]!) !== 0 ? 1 : isShifted ? 3 : 2;
    if (at + length > bytes.length) break;
    at += length;
  }
  return at;
}

/** Decodes Big5, EUC-JP, EUC-KR or Shift_JIS, with U+FFFD for each invalid sequence. */
export function decodeDoubleByte(bytes: Buffer, encoding: string): string {
  const { single, pair, shifted } = layoutOf(encoding);
  const units = Buffer.allocUnsafe(bytes.length * 2);
  let size = 0;
  for (let at = 0; at < bytes.length;) {
    let lead = bytes[at++]!;
    let unit = lead;
    if (lead >= 0x80 && (unit = single(lead)) === 0) {
      let find = pair;
      if (shifted && lead === 0x8f && within(bytes[at] ?? 0, 0xa1, 0xfe)) {
        find = shifted;
        lead = bytes[at++]!;
      }
      const trail = bytes[at] ?? 0;
      unit = find(lead, trail);
      // A broken pair never swallows an ASCII character, which may be a delimiter.
      if (unit !== INVALID || trail >= 0x80) at++;
    }
    units[size++] = unit;
    units[size++] = unit >> 8;
  }
  return units.toString('utf16le', 0, size);
}
