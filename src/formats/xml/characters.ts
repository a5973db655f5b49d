// With the `u` flag the surrogate range matches only a half that has no partner.
// eslint-disable-next-line no-control-regex
const FORBIDDEN = /[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]/u;

const START = 2;
const PART = 1;
const ASCII = Uint8Array.from({ length: 128 }, (_, code) => {
  const character = String.fromCharCode(code);
  return /[A-Za-z_]/.test(character) ? START : /[\d.-]/.test(character) ? PART : 0;
});

/** The index of the first character that XML cannot carry, or -1. */
export function indexOfForbidden(text: string): number {
  return text.search(FORBIDDEN);
}

/** Whether XML can carry the code point. */
export function isCharacter(code: number): boolean {
  if (code < 0x20) return isBlank(code);
  return code < 0xd800 || (code >= 0xe000 && code <= 0xfffd) || (code >= 0x10000 && code <= 0x10ffff);
}

/** Whether the code is one of the four that XML takes for white space. */
export function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x0a || code === 0x09 || code === 0x0d;
}

/**
 * Where the name without a colon that begins at `start` ends, or `start` if there is none. It looks at `most`
 * characters. Surrogates must be paired.
 */
export function endOfName(text: string, start: number, most = text.length): number {
  const end = Math.min(text.length, start + most);
  let at = start;
  for (let needed = START; at < end; at++, needed = PART) {
    const code = text.charCodeAt(at);
    if ((code < 0x80 ? ASCII[code]! : roleOutsideAscii(code)) < needed) break;
  }
  return at;
}

function roleOutsideAscii(code: number): number {
  if (code === 0xb7 || (code >= 0x300 && code <= 0x36f) || code === 0x203f || code === 0x2040) return PART;
  if (code >= 0xdc00 && code <= 0xdfff) return PART;
  const starts =
    (code >= 0xc0 && code <= 0x1fff && code !== 0xd7 && code !== 0xf7 && code !== 0x37e) ||
    code === 0x200c ||
    code === 0x200d ||
    (code >= 0x2070 && code <= 0x218f) ||
    (code >= 0x2c00 && code <= 0x2fef) ||
    // This range runs on through the high surrogates of U+10000 to U+EFFFF.
    (code >= 0x3001 && code <= 0xdb7f) ||
    (code >= 0xf900 && code <= 0xfdcf) ||
    (code >= 0xfdf0 && code <= 0xfffd);
  return starts ? START : 0;
}

/** The character at `index` as `U+0000`. */
export function codePointName(text: string, index: number): string {
  return `U+${text.codePointAt(index)!.toString(16).toUpperCase().padStart(4, '0')}`;
}
