/** What a reader gives after the last item. */
export const END: unique symbol = Symbol('end');

/** Takes the items of an entity one by one. */
export interface ItemReader<T> {
  /** A fast path: the next item if it has been made already. It neither waits nor throws. */
  tryRead?(): T | undefined;
  /** There is a promise only if it has to wait. It is not called again before that has settled. */
  read(): T | typeof END | Promise<T | typeof END>;
  /** Called after the end, after a failure, or when the loop is left. */
  close(): void;
}
