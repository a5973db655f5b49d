import type { OnReadOpts, Socket } from 'node:net';
import type { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import type { ChunkPool } from '../buffer/chunk-pool.ts';
import { contain, type Containable, contained, listen } from '../base/contain.ts';
import { afterTurn, hasWaiters, isTurnOver, keepRestOfTurn, SMALL_BODY } from '../base/turn.ts';
import { pendingErrorOf } from './direct-write.ts';
import { ReadTarget } from './read-target.ts';

const PROBE_MS = 1000;
/** A read of less than this says that the socket had no more. */
const LARGE_READ = 8 * 1024;

/** Who hears what comes from a socket. */
export interface SocketListener extends Containable {
  /** Whether it is in the middle of a body, so that a large read is likely to be followed by more. */
  readonly expectsBody: boolean;
  /** Whether its bytes have no messages, so that only a run of large reads tells of a large transfer. */
  readonly isTunnel?: boolean;
  /** The first `length` of `bytes` have come. They are borrowed, and must be moved before other code runs. */
  received(bytes: Buffer, length: number): void;
  /** The peer has ended its side. */
  ended(): void;
  /** The socket has failed or was closed. It may be called twice. */
  closed(error: Error | undefined): void;
}

/**
 * The reading side of a socket, for the client, the server and tunnels alike. A socket that was made with
 * {@link onread} reads into the pool; any other is read through its `'data'` events.
 */
export class SocketReader implements Containable {
  listener: SocketListener;
  /** Set it to stop the socket after the current or the next read. TLS may still deliver the records that it has. */
  paused = false;
  readonly #target: ReadTarget;
  #socket!: Socket;
  #lastRead = 0;
  #readsIntoPool = true;
  #probedAt = 0;
  /** How many bytes of the present body have come. */
  #flowed = 0;
  #hasWaited = false;
  #awaitsTurn = false;

  constructor(pool: ChunkPool, listener: SocketListener) {
    this.#target = new ReadTarget(pool);
    this.listener = listener;
  }

  get socket(): Socket {
    return this.#socket;
  }

  /** The option with which to make the socket. */
  onread(): OnReadOpts {
    return {
      buffer: () => this.#target.next(this.listener.expectsBody && !this.paused ? this.#lastRead : 0),
      callback: (length, bytes) => {
        this.#lastRead = length;
        this.#receive(bytes as Buffer, length);
        return this.#mayGoOn(length);
      },
    };
  }

  /** Follows a socket that was made with {@link onread}. */
  attach(socket: Socket): void {
    this.#socket = socket;
    const closed = contained(this, (error?: Error) => this.listener.closed(error));
    socket.on('error', closed);
    listen(this, socket, 'end', () => this.listener.ended());
    socket.on('close', () => {
      closed();
      this.#target.release();
    });
  }

  /** Follows a socket that reads into memory of its own. */
  attachToEvents(socket: Socket): void {
    this.#readsIntoPool = false;
    this.attach(socket);
    socket.on('data', (bytes: Buffer) => {
      this.#receive(bytes, bytes.length);
      if (!this.#mayGoOn(bytes.length)) socket.pause();
    });
    socket.resume();
  }

  /** Queues a range of the bytes that were just received, with no copy where that pays. */
  moveTo(buffer: ChunkBuffer, bytes: Buffer, start: number, end: number): void {
    if (this.#readsIntoPool) this.#target.moveTo(buffer, bytes, start, end);
    else buffer.write(bytes.subarray(start, end));
  }

  /** Call it at each tick. A socket that is paused or has ended is not polled, so nothing else would tell of a reset. */
  probe(now: number): Error | undefined {
    const isPolled = !this.paused && !this.#socket.readableEnded;
    if (isPolled || now - this.#probedAt < PROBE_MS) return undefined;
    this.#probedAt = now;
    return pendingErrorOf(this.#socket);
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    if (!this.#awaitsTurn) this.#socket.resume();
  }

  crash(error: unknown): void {
    try {
      this.listener.crash(error);
    } finally {
      this.#socket.destroy();
    }
  }

  /** libuv reads a socket that has more up to 32 times in one poll. */
  #mayGoOn(length: number): boolean {
    const isLarge = length >= LARGE_READ;
    const { expectsBody, isTunnel } = this.listener;
    this.#flowed = expectsBody || (isLarge && isTunnel) ? this.#flowed + length : 0;
    if (this.#flowed === 0) this.#hasWaited = false;
    if (this.paused || this.#awaitsTurn) return false;
    if (!isLarge || this.#flowed < SMALL_BODY) return true;
    // A new body does not use up the turn of one that has waited.
    if (!isTurnOver() && (this.#hasWaited || !hasWaiters())) return true;
    this.#awaitsTurn = this.#hasWaited = true;
    afterTurn(this, () => {
      this.#awaitsTurn = false;
      if (this.paused || this.#socket.destroyed) return;
      this.#socket.resume();
      keepRestOfTurn();
    });
    return false;
  }

  #receive(bytes: Buffer, length: number): void {
    try {
      this.listener.received(bytes, length);
    } catch (error) {
      contain(error, this);
    }
  }
}
