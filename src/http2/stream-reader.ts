import type { Http2Stream } from 'node:http2';
import { contain, type Containable } from '../base/contain.ts';
import { afterTurn, isTurnOver, SMALL_BODY } from '../base/turn.ts';
import type { Channel, Source } from '../stream/channel.ts';
import { fieldsOfHead } from './heads.ts';

/** Who hears what comes on a stream. */
export interface StreamListener extends Containable {
  /** `count` bytes of the body have come, wanted or not. False stops the peer, if they are not. */
  bodyArrived(count: number): boolean;
  /** The channel's consumer asks for bytes. */
  bodyWanted?(): void;
  /** The channel was closed or has failed before its end. What still comes is dropped. */
  bodyUnwanted(): void;
  /** The peer has really ended its side, with the fields of any trailers. The channel ends after this call. */
  bodyEnded(trailers: string[] | undefined): void;
  /**
   * The stream is over, in order or not. Called once, and last. A channel that is still open fails after this call.
   *
   * @param wasWritten - Whether all of this side's message has left.
   */
  streamClosed(wasWritten: boolean): void;
}

/**
 * The receiving side of a stream of node:http2, as the source of a channel.
 *
 * The stream's `'end'` also fires for a reset and for a lost connection, and after some resets its `'close'` never
 * does. So this takes the place of its `push`, which Node calls with each piece, with `null` at END_STREAM, and with
 * `null` again once the stream is `closed`. The pieces never enter the Readable's own queue.
 */
export class StreamReader implements Source {
  firstByteWait: number | undefined;
  readonly #stream: Http2Stream;
  readonly #channel: Channel | undefined;
  readonly #listener: StreamListener;
  #trailers: string[] | undefined;
  /** Whether Node gives the peer new window for what comes. */
  #isReading = false;
  #awaitsTurn = false;
  #hasEnded = false;
  #hasClosed = false;

  /** @param channel - Absent where the head has ended the peer's side. */
  constructor(stream: Http2Stream, channel: Channel | undefined, listener: StreamListener) {
    this.#stream = stream;
    this.#channel = channel;
    this.#listener = listener;
  }

  /** Call it in the tick that made the stream, or in its `'stream'` event unless it is `closed` by then. */
  start(): void {
    const stream = this.#stream;
    // What came in one read with the preface of a connection is there before the event.
    const early = stream.readableLength > 0 ? (stream.read() as Buffer) : undefined;
    stream.on('error', ignore);
    stream.push = (piece: Buffer | null) => this.#push(piece);
    this.#hasEnded = this.#channel === undefined;
    if (this.#channel === undefined) return this.#read();
    this.#channel.attach(this);
    stream.on('trailers', (_head, _flags, raw?: string[]) => (this.#trailers = fieldsOfHead(raw!)));
    this.#read();
    if (early !== undefined) this.#push(early);
    if (stream.state.remoteClose === 1) this.#push(null);
  }

  /** Whether the peer may send, so that a silence is its own. */
  get isReading(): boolean {
    return this.#isReading && !this.#hasEnded;
  }

  resume(): void {
    this.#listener.bodyWanted?.();
    this.#read();
  }

  cancel(): void {
    this.#listener.bodyUnwanted();
    this.#read();
  }

  #read(): void {
    if (this.#isReading || this.#awaitsTurn || this.#stream.destroyed) return;
    this.#isReading = true;
    this.#stream._read(0);
  }

  #push(piece: Buffer | null): boolean {
    try {
      if (piece === null) return this.#pushEnd();
      if (this.#deliver(piece)) this.#read();
      else this.#isReading = false;
    } catch (error) {
      contain(error, this.#listener);
    }
    return this.#isReading;
  }

  /** False means that the peer must get no new window. */
  #deliver(piece: Buffer): boolean {
    const channel = this.#channel!;
    const mayDrop = this.#listener.bodyArrived(piece.length);
    if (!channel.open) return mayDrop;
    channel.buffer.write(piece);
    if (!channel.arrived()) return !channel.open;
    if (this.#awaitsTurn) return false;
    if (channel.received < SMALL_BODY || !isTurnOver()) return true;
    this.#awaitsTurn = true;
    afterTurn(this.#listener, () => {
      this.#awaitsTurn = false;
      if (!channel.open || channel.buffer.length < channel.mark) this.#read();
      else channel.arrived();
    });
    return false;
  }

  /** Node emits a head and trailers a tick after it has read them, so what follows them waits a tick too. */
  #pushEnd(): boolean {
    const stream = this.#stream;
    if (!stream.closed) {
      if (!this.#hasEnded) process.nextTick(StreamReader.#end, this);
      this.#hasEnded = true;
      // The Readable stays open. Node would otherwise destroy the stream before its last write has called back.
      return false;
    }
    if (!this.#hasClosed) {
      this.#hasClosed = true;
      // Only now does the library still know whether END_STREAM has left.
      const wasWritten = (stream.writableFinished && !stream.aborted) || stream.state.localClose === 1;
      process.nextTick(StreamReader.#close, this, wasWritten);
    }
    return (Object.getPrototypeOf(stream) as Http2Stream).push.call(stream, null);
  }

  static #end(this: void, reader: StreamReader): void {
    try {
      reader.#listener.bodyEnded(reader.#trailers);
      reader.#channel!.end();
    } catch (error) {
      contain(error, reader.#listener);
    }
  }

  static #close(this: void, reader: StreamReader, wasWritten: boolean): void {
    const stream = reader.#stream;
    // Node would wait for ever for the callbacks of writes that a reset with no error code has left behind.
    if (!wasWritten) stream.destroy();
    try {
      reader.#listener.streamClosed(wasWritten);
      if (reader.#channel?.open) reader.#channel.fail(causeOfReset(stream));
    } catch (error) {
      contain(error, reader.#listener);
    }
  }
}

/** Why a stream was closed before its end. */
export function causeOfReset(stream: Http2Stream): Error {
  return stream.errored ?? new Error(`the HTTP/2 stream was reset with code ${stream.rstCode}, or lost its connection`);
}

/** The listener hears of every error as the end of the stream. */
function ignore(): void {}
