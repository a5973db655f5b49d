import { messageOf, WebApplicationError } from '../base/errors.ts';
import type { ChunkBuffer } from './chunk-buffer.ts';

/** How much is read or written in one trip to the thread pool. */
export const STORE_BATCH = 512 * 1024;

/** Bytes that lie outside the pool, and can be read from any position. It is freed with its last reference. */
export interface Store {
  readonly length: number;
  /** Adds some bytes from `position` on to `queue`: at least one, or it rejects with an error of this package. */
  read(position: number, queue: ChunkBuffer): Promise<void>;
  retain(): void;
  release(): void;
}

/** By its tag, so that the Blobs of undici and of other realms count. */
export function isBlob(value: unknown): value is Blob {
  const tag = (value as Partial<Blob> | null | undefined)?.[Symbol.toStringTag as never] as unknown;
  return (tag === 'Blob' || tag === 'File') && typeof (value as Partial<Blob>).slice === 'function';
}

/** It reads slices, because the stream of a Blob that is cancelled keeps its file open. */
export function storeOf(blob: Blob): Store {
  return {
    length: blob.size,
    async read(position, queue) {
      try {
        const bytes = Buffer.from(await blob.slice(position, position + STORE_BATCH).arrayBuffer());
        if (bytes.length === 0) throw new Error(`It ends after ${position} of its ${blob.size} bytes.`);
        queue.write(bytes);
      } catch (cause) {
        throw new WebApplicationError(500, `A Blob cannot be read: ${messageOf(cause)}`, {
          code: 'ERR_PROVIDER_FAILED',
          cause,
        });
      }
    },
    retain() {},
    release() {},
  };
}
