/** Work that can be divided. It yields after each short step, and whoever runs it decides whether to wait for a turn. */
export type Steps<T> = Generator<undefined, T, void>;

/** How many bytes one step copies, scans or decodes. */
export const STEP_SIZE = 64 * 1024;

/** Runs all of `steps` now. */
export function atOnce<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** `pieces` in one Buffer, which may be the only piece itself. */
export function* joinInSteps(pieces: readonly Buffer[]): Steps<Buffer> {
  if (pieces.length === 1) return pieces[0]!;
  const whole = Buffer.allocUnsafe(pieces.reduce((sum, piece) => sum + piece.length, 0));
  let size = 0;
  for (const piece of pieces) {
    for (let at = 0; at < piece.length; at += STEP_SIZE) {
      size += piece.copy(whole, size, at, at + STEP_SIZE);
      yield;
    }
  }
  return whole;
}
