// V8 makes a slice of a string without a copy, so a short one that is kept can keep a long one alive.

/** From this length on, a slice is not copied. */
export const MIN_SHARED_SLICE = 13;

/** A text up to this length may be kept alive by its slices. */
export const MAX_SHARED_TEXT = 4096;

/** `text` in one piece, and in memory of its own. */
export function copyText(text: string): string {
  // To slice two strings that were joined, V8 first copies them into one.
  return ` ${text}`.slice(1);
}

/** `slice`, or a copy of it if it would keep alive a long `source` of over twice its length. */
export function detach(slice: string, source: string): string {
  const pinsMuch = source.length > MAX_SHARED_TEXT && source.length > 2 * slice.length;
  return pinsMuch && slice.length >= MIN_SHARED_SLICE ? copyText(slice) : slice;
}
