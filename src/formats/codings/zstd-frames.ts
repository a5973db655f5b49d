const FRAME_MAGIC = [0xb5, 0x2f, 0xfd];
const SKIPPABLE_MAGIC = [0x2a, 0x4d, 0x18];
const RUN_LENGTH_BLOCK = 1;
/** Stands between fields, where a piece of input has to end. */
const BREAK = -1;

/** Walks one frame of RFC 8878: yields the size of each field, and is given its value. Returns false if it is none. */
function* frame(): Generator<number, boolean, number> {
  const first = yield 1;
  const skippable = first >> 4 === 5;
  if (!skippable && first !== 0x28) return false;
  for (const byte of skippable ? SKIPPABLE_MAGIC : FRAME_MAGIC) if ((yield 1) !== byte) return false;
  if (skippable) {
    yield yield 4;
    return true;
  }
  const descriptor = yield 1;
  const windowField = descriptor & 0x20 ? 0 : 1;
  const dictionaryField = (1 << (descriptor & 3)) >> 1;
  const sizeField = descriptor >> 6 ? 1 << (descriptor >> 6) : 1 - windowField;
  yield windowField + dictionaryField + sizeField;
  // Given more than a header, libzstd may take a shortcut that checks less, so the result would depend on the split.
  yield BREAK;
  for (let last = 0; !last;) {
    const header = yield 3;
    last = header & 1;
    yield ((header >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : header >> 3;
  }
  if (descriptor & 4) yield 4;
  return true;
}

/**
 * Finds where zstd frames end, without decoding them. Node's decoder cannot be left to: Node 22 takes a cut frame for
 * a whole one, and Node 22 and 24 drop a frame that follows another in the same write.
 */
export class ZstdFrames {
  /** How many frames have begun. */
  count = 0;
  #frame: ReturnType<typeof frame> | undefined;
  #size = 0;
  #seen = 0;
  #value = 0;

  /** Whether the bytes so far end where a frame does. */
  get isComplete(): boolean {
    return this.#frame === undefined;
  }

  /** Passes over the leading `bytes` that may go in one write, and gives their count, or -1 if they are no frame. */
  advance(bytes: Uint8Array): number {
    if (this.#frame === undefined) this.count++;
    this.#frame ??= frame();
    for (let at = 0; ;) {
      const count = Math.min(this.#size - this.#seen, bytes.length - at);
      if (this.#size <= 4) for (let i = 0; i < count; i++) this.#value += bytes[at + i]! * 256 ** (this.#seen + i);
      at += count;
      this.#seen += count;
      if (this.#seen < this.#size) return at;
      const step = this.#frame.next(this.#value);
      this.#size = this.#seen = this.#value = 0;
      if (step.done) {
        this.#frame = undefined;
        return step.value ? at : -1;
      }
      if (step.value === BREAK) return at;
      this.#size = step.value;
    }
  }
}
