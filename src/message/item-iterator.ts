import { END, type ItemReader } from '../formats/item-reader.ts';
import { mappedError } from './reading.ts';
import type { Settings } from './settings.ts';

type Step<T> = IteratorResult<T, undefined>;

/**
 * The iterator of `events()`, `jsonLines()` and `parts()`.
 *
 * Unlike an async generator, it costs one promise for an item that is already there, and `return` closes the stream
 * even while a read is waiting or before the first.
 */
export class ItemIterator<T> implements AsyncIterableIterator<T> {
  readonly #settings: Settings;
  /** Absent until it is open, and again once it is closed. */
  #reader: ItemReader<T> | undefined;
  /** What the next step must wait for. It never rejects. */
  #waiting: Promise<unknown> | undefined;
  /** Why the reader could not be opened, until a step has said so. */
  #refusal: { error: unknown } | undefined;
  #isClosed = false;

  /** Calls `open` at once, and keeps what it throws for the first step. */
  constructor(open: () => ItemReader<T> | Promise<ItemReader<T>>, settings: Settings) {
    this.#settings = settings;
    try {
      const reader = open();
      if (reader instanceof Promise) void this.#waitFor(this.#openLater(reader));
      else this.#reader = reader;
    } catch (error) {
      this.#refusal = { error };
    }
  }

  next(): Promise<Step<T>> {
    if (this.#waiting !== undefined) return this.#waiting.then(() => this.next());
    const value = this.#reader?.tryRead?.();
    return value === undefined ? this.#step() : Promise.resolve({ done: false, value });
  }

  return(): Promise<Step<T>> {
    return Promise.resolve(this.#stepOf(END));
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #step(): Promise<Step<T>> {
    try {
      if (this.#refusal !== undefined) throw this.#refusal.error;
      const item = this.#reader === undefined ? END : this.#reader.read();
      return item instanceof Promise ? this.#waitFor(this.#stepLater(item)) : Promise.resolve(this.#stepOf(item));
    } catch (error) {
      return Promise.reject(this.#fail(error));
    }
  }

  async #openLater(opening: Promise<ItemReader<T>>): Promise<void> {
    try {
      this.#reader = await opening;
    } catch (error) {
      this.#refusal = { error };
    }
    this.#waiting = undefined;
    if (this.#isClosed) this.#close();
  }

  async #stepLater(pending: Promise<T | typeof END>): Promise<Step<T>> {
    try {
      return this.#stepOf(await pending);
    } catch (error) {
      // It was `return` that closed the stream under this read.
      if (this.#isClosed) return this.#stepOf(END);
      throw this.#fail(error);
    } finally {
      this.#waiting = undefined;
    }
  }

  #waitFor<R>(promise: Promise<R>): Promise<R> {
    this.#waiting = promise.catch(ignore);
    return promise;
  }

  #stepOf(item: T | typeof END): Step<T> {
    if (item !== END) return { done: false, value: item };
    this.#close();
    return { done: true, value: undefined };
  }

  #fail(error: unknown): unknown {
    this.#close();
    return mappedError(error, this.#settings);
  }

  #close(): void {
    const reader = this.#reader;
    this.#isClosed = true;
    this.#reader = this.#refusal = undefined;
    reader?.close();
  }
}

function ignore(): void {}
