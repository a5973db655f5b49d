import fc from 'fast-check';

const seconds = Number(process.env.FUZZ_SECONDS ?? 0);

/**
 * Asserts a fast-check property: seeded and quick by default, and with a fresh seed for FUZZ_SECONDS under
 * `npm run fuzz`. A failure prints its seed and its smallest input.
 */
export function check(property, numRuns = 200) {
  const fuzzing = { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: seconds * 1000 };
  return fc.assert(property, seconds > 0 ? fuzzing : { seed: 736, numRuns });
}

/** Texts of `samples` after a few random edits, each of which cuts, repeats, or puts in one of `tokens`. */
export function mutated(samples, tokens) {
  const piece = fc.oneof(fc.constantFrom('', ...tokens), fc.string({ unit: 'binary-ascii', maxLength: 2 }));
  const edit = fc.tuple(fc.nat(), fc.nat(6), fc.option(piece, { freq: 6 }));
  return fc.tuple(samples, fc.array(edit, { minLength: 1, maxLength: 4 })).map(([sample, edits]) =>
    edits.reduce((text, [where, count, insert]) => {
      const at = where % (text.length + 1);
      return text.slice(0, at) + (insert ?? text.slice(at, at + count).repeat(2)) + text.slice(at + count);
    }, sample),
  );
}

/** Functions that cut a Buffer into copies of its pieces, anywhere. */
export function splits() {
  return fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 8 }).map((sizes) => {
    const split = (bytes) => {
      const pieces = [];
      for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
        pieces.push(Buffer.from(bytes.subarray(at, at + sizes[pieces.length % sizes.length])));
      }
      return pieces;
    };
    return Object.assign(split, { [fc.toStringMethod]: () => `split(${sizes})` });
  });
}
