import type { Socket } from 'node:net';
import type { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import { ProcessingError } from '../base/errors.ts';
import { Channel, type Source } from '../stream/channel.ts';
import { Pipe } from '../stream/pipe.ts';
import { descriptorOf, followsOrderlyEnd, pendingErrorOf, writeDirect } from './direct-write.ts';
import type { SocketListener, SocketReader } from './socket-reader.ts';
import { reset } from './socket.ts';

/** The header lines by which a handshake and its 101 switch to the one protocol that is tunnelled. */
export const UPGRADE_LINES = 'Connection: Upgrade\r\nUpgrade: websocket\r\n';

/** The upstream's end of each 101 that has not been sent on yet, by the entity of that response. */
export const openTunnels: WeakMap<object, TunnelEnd> = new WeakMap();

/**
 * One socket of a tunnel. What it reads waits in its channel until the two ends are joined, and then goes to the other
 * socket, with back-pressure. An orderly end is passed on in that one direction; anything else resets both sockets.
 */
export class TunnelEnd implements SocketListener, Source {
  /** Never, because a socket that reads into a chunk would keep it for as long as the tunnel is silent. */
  readonly expectsBody = false;
  readonly isTunnel = true;
  /** What has broken this socket, if anything has. */
  failure: Error | undefined;
  readonly #channel: Channel;
  readonly #reader: SocketReader;
  readonly #over: () => void;
  #peer: TunnelEnd | undefined;
  #pipe: TunnelPipe | undefined;
  #isClosed = false;

  /**
   * @param early - The bytes that have already come after the handshake.
   * @param over - Called once, when this socket and any that it was joined to are closed.
   */
  constructor(reader: SocketReader, early: ChunkBuffer, over: () => void) {
    this.#reader = reader;
    this.#over = over;
    this.#channel = new Channel(early);
    this.#channel.attach(this);
    reader.listener = this;
  }

  /** The count of bytes that it has passed to the other socket. */
  get bytesPassed(): number {
    return this.#channel.position;
  }

  /** Throws if it was closed before it could be joined. */
  checkOpen(): void {
    if (!this.#isClosed) return;
    const message = 'The tunnel was closed before its 101 could be sent on.';
    throw new ProcessingError('ERR_ENTITY_TRUNCATED', message, { cause: this.failure });
  }

  /** Looks for a reset of either socket that is not being read. */
  probe(now: number): void {
    this.#probe(now);
    if (this.#peer !== undefined) this.#peer.#probe(now);
  }

  get peer(): TunnelEnd | undefined {
    return this.#peer;
  }

  join(peer: TunnelEnd): void {
    this.#peer = peer;
    peer.#peer = this;
    for (const [from, to] of [
      [this, peer],
      [peer, this],
    ] as const) {
      if (from.#isClosed) return;
      from.#pipe = new TunnelPipe(from.#channel, to.#reader.socket, () => from.destroy());
      from.#pipe.start();
    }
  }

  /** Ends the tunnel at once. */
  destroy(): void {
    const open = [this, this.#peer].filter((end) => end !== undefined && !end.#isClosed) as TunnelEnd[];
    if (open.length === 0) return;
    for (const end of open) end.#isClosed = true;
    for (const end of open) {
      reset(end.#reader.socket);
      end.#reader.socket.destroy();
    }
    this.#finish();
  }

  received(bytes: Buffer, length: number): void {
    const channel = this.#channel;
    if (!channel.open) return;
    const written = this.#pipe?.writeAtOnce(bytes, length) ?? 0;
    if (written === length) return;
    this.#reader.moveTo(channel.buffer, bytes, written, length);
    if (channel.arrived()) this.#reader.resume();
    else this.#reader.paused = true;
  }

  ended(): void {
    // libuv reports a reset that comes together with the last bytes as an orderly end.
    const error: NodeJS.ErrnoException | undefined = pendingErrorOf(this.#reader.socket);
    if (error?.code === 'ECONNRESET') this.closed(error);
    else this.#channel.end();
  }

  closed(error: Error | undefined): void {
    if (this.#isClosed) return;
    const isOrderly = error === undefined && this.#channel.ended && this.#reader.socket.writableFinished;
    if (!isOrderly) {
      this.failure = error ?? new Error('the connection was closed');
      return this.destroy();
    }
    this.#isClosed = true;
    // The other socket may still be writing what came from this one.
    if (this.#peer === undefined || this.#peer.#isClosed) this.#finish();
  }

  crash(error: unknown): void {
    this.failure ??= error as Error;
    this.destroy();
  }

  resume(): void {
    this.#reader.resume();
  }

  cancel(): void {}

  #probe(now: number): void {
    const error = this.#reader.probe(now);
    if (error === undefined) return;
    // A peer that has closed in order takes no more either, but what it has sent is still on its way to the other.
    const isPassedOn = this.#peer !== undefined && this.#peer.#reader.socket.writableFinished;
    if (isPassedOn || !followsOrderlyEnd(error)) this.closed(error);
  }

  #finish(): void {
    const ends = this.#peer === undefined ? [this] : [this, this.#peer];
    for (const end of ends) {
      end.#pipe?.stop();
      end.#channel.close();
    }
    for (const end of ends) end.#over();
  }
}

/** One direction of a tunnel. */
class TunnelPipe extends Pipe<Socket> {
  /** A message that is waited for must not wait for others. */
  protected override readonly batchSize = 0;
  readonly #broken: () => void;

  constructor(channel: Channel, socket: Socket, broken: () => void) {
    super(channel, socket, socket);
    this.#broken = broken;
  }

  /** Writes from the memory of the read itself if nothing waits before it, and gives how many bytes are gone. */
  writeAtOnce(bytes: Buffer, length: number): number {
    const { channel, sink } = this;
    const descriptor = channel.buffer.length === 0 ? descriptorOf(sink) : -1;
    if (descriptor < 0) return 0;
    try {
      const written = writeDirect(descriptor, bytes, length);
      channel.position += written;
      return written;
    } catch (error) {
      sink.destroy(error as Error);
      return length;
    }
  }

  protected ended(): void {
    this.sink.end();
  }

  protected failed(): void {
    this.#broken();
  }
}
