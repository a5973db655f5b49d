import { createHash } from 'node:crypto';
import { EntityStream, Response } from 'entity-stream';

export const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** The digest of a message's bytes, which are streamed. */
export async function digestOf(message) {
  const hash = createHash('sha256');
  await message.stream().forEachChunk((view) => hash.update(view));
  return hash.digest('hex');
}

/** A promise, with the functions that settle it. */
export function deferred() {
  const settlers = {};
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  promise.catch(() => {});
  return { promise, ...settlers };
}

/** A message whose bytes the test writes. */
export function arriving(options, Message = Response) {
  const { stream, writer } = EntityStream.create({ pool: options?.pool });
  return { message: Message.from(stream, options), writer };
}

/** A source of `count` pieces of 64 KiB, which knows how many it has `given` and whether it `isClosed`. */
export function counted(count) {
  const piece = Buffer.alloc(64 * 1024, 'x');
  const source = {
    given: 0,
    isClosed: false,
    async *[Symbol.asyncIterator]() {
      try {
        while (source.given < count) {
          source.given++;
          yield piece;
        }
      } finally {
        source.isClosed = true;
      }
    },
  };
  return source;
}

/** Taps `message` with `read`, and gives what that returns or throws. */
export function tapped(message, read, options) {
  return new Promise((resolve) => {
    message.tap(async (copy) => resolve(await read(copy)), { onError: resolve, ...options });
  });
}
