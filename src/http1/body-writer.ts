import type { Socket } from 'node:net';
import type { Channel } from '../stream/channel.ts';
import { BATCH_MAX, Pipe } from '../stream/pipe.ts';
import { decodeQueued } from '../stream/waiting.ts';
import { descriptorOf, writeDirect, writePiecesDirect } from './direct-write.ts';

/**
 * Up to this many bytes leave faster as Latin-1 text joined to the head: Node then makes one plain write from its
 * stack, and allocates nothing.
 */
export const MAX_JOINED = 12 * 1024;

type Sent = (error?: Error | null) => void;

/** The text of a head, and whether it announces chunks. */
export interface FramedHead {
  readonly text: string;
  readonly isChunked: boolean;
  /** Gives the names and values that follow the last chunk. */
  readonly trailers?: (() => readonly string[]) | undefined;
}

/** Who has a body written, and hears how that goes. */
export interface BodyOwner {
  /** Asked for once, just before it is written. */
  frameHead(): FramedHead;
  bodyProgressed?(): void;
  /** The last byte has been handed to the socket, where it may still wait. */
  bodyWritten(): void;
  bodyFailed(error: unknown): void;
  /** The connection has refused a write. The writer has stopped. */
  writeFailed(error: Error): void;
}

/** The last line of a head, which frames a body of `length` bytes, or a chunked one for -1. */
export function framingLine(length: number): string {
  return length < 0 ? 'Transfer-Encoding: chunked\r\n' : `Content-Length: ${length}\r\n`;
}

/** Whether `body` is best sent by {@link takeAsText}, in one write with its head. */
export function isSmallAndWhole(body: Channel): boolean {
  return body.ended && !body.closed && body.buffer.length <= MAX_JOINED;
}

/**
 * Writes a message in one piece if its body is absent, or small and whole, and says whether it did.
 *
 * @param sent - Hears when it has left. With it, the message always goes through the socket.
 */
export function writeWhole(
  body: Channel | undefined,
  socket: Socket,
  owner: Pick<BodyOwner, 'frameHead'>,
  sent?: Sent,
): boolean {
  if (body !== undefined && (body.busy || !isSmallAndWhole(body))) return false;
  const { text, isChunked, trailers } = owner.frameHead();
  try {
    if (isChunked)
      writeSmall(socket, text + asChunk(body ? takeAsText(body) : '') + lastChunk(trailers), undefined, sent);
    else writeSmall(socket, text, body, sent);
  } catch (error) {
    socket.destroy(error as Error);
  }
  return true;
}

/** Where a small message is put together. It is free again when the write returns. */
let scratch: Buffer | undefined;

/** Writes `text`, and then all that is queued in `body`, in one piece. It throws if the connection is broken. */
function writeSmall(socket: Socket, text: string, body?: Channel, sent?: Sent): void {
  const descriptor = sent === undefined ? descriptorOf(socket) : -1;
  const size = body?.buffer.length ?? 0;
  const length = text.length + size;
  scratch ??= Buffer.allocUnsafeSlow(2 * MAX_JOINED);
  if (descriptor < 0 || length > scratch.length)
    return void socket.write(body ? text + takeAsText(body) : text, 'latin1', sent);
  scratch.write(text, 'latin1');
  if (body !== undefined) {
    body.buffer.copyTo(scratch, size, text.length);
    body.advance(size);
    body.finish(0);
  }
  const written = writeDirect(descriptor, scratch, length);
  if (written < length) socket.write(scratch.toString('latin1', written, length), 'latin1');
}

function asChunk(bytes: string): string {
  return bytes === '' ? '' : `${bytes.length.toString(16)}\r\n${bytes}\r\n`;
}

function lastChunk(trailers: FramedHead['trailers']): string {
  const fields = trailers?.() ?? [];
  let text = '0\r\n';
  for (let i = 0; i < fields.length; i += 2) text += `${fields[i]}: ${fields[i + 1]}\r\n`;
  return `${text}\r\n`;
}

export function takeAsText(body: Channel): string {
  return decodeQueued(body, latin1);
}

function latin1(bytes: Buffer): string {
  return bytes.toString('latin1');
}

/** Writes a request or response that has a body. The head goes out with the first bytes, or alone if they are late. */
export class BodyWriter extends Pipe<Socket> {
  readonly #owner: BodyOwner;
  /** The rest of the head. It is absent until the head has been asked for. */
  #dueText: string | undefined;
  #isChunked = false;
  #trailers: FramedHead['trailers'];

  constructor(body: Channel, socket: Socket, owner: BodyOwner) {
    super(body, socket, socket);
    this.#owner = owner;
  }

  protected override get hasBegun(): boolean {
    return this.#dueText !== undefined;
  }

  protected override transfer(): boolean {
    const descriptor = descriptorOf(this.sink);
    if (descriptor < 0) return super.transfer();
    this.#owner.bodyProgressed?.();
    const head = this.#takeHead();
    let isDone: boolean;
    try {
      isDone = this.#isChunked ? this.#writeSmallChunk(head) : this.#writePieces(descriptor, head);
    } catch (error) {
      this.stop();
      this.#owner.writeFailed(error as Error);
      return false;
    }
    return isDone || super.transfer();
  }

  protected override write(bytes: Buffer, written?: (error?: Error | null) => void): boolean {
    this.#owner.bodyProgressed?.();
    const head = this.#takeHead();
    if (!this.#isChunked) {
      this.#writeText(head);
      return this.sink.write(bytes, written);
    }
    this.#writeText(`${head}${bytes.length.toString(16)}\r\n`);
    this.sink.write(bytes, written);
    return this.sink.write('\r\n', 'latin1');
  }

  protected override idle(): void {
    if (this.#dueText === undefined && this.mayFlushHead()) this.#writeText(this.#takeHead());
  }

  protected ended(): void {
    const head = this.#takeHead();
    this.#writeText(this.#isChunked ? head + lastChunk(this.#trailers) : head);
    this.#owner.bodyWritten();
  }

  protected failed(error: unknown): void {
    this.#owner.bodyFailed(error);
  }

  /** Writes a few queued bytes, such as an event, as one piece with their framing. False means that they are too many. */
  #writeSmallChunk(head: string): boolean {
    const { channel } = this;
    const { length } = channel.buffer;
    if (length > MAX_JOINED) {
      this.#dueText = head;
      return false;
    }
    const chunk = asChunk(channel.buffer.borrow(length, latin1));
    channel.advance(length);
    writeSmall(this.sink, head + chunk);
    return true;
  }

  /** Writes queued bytes from where they lie. False means that the kernel is full, so that the rest must be lent. */
  #writePieces(descriptor: number, head: string): boolean {
    const { channel } = this;
    const size = Math.min(channel.buffer.length, BATCH_MAX);
    const pieces: Buffer[] = head === '' ? [] : [Buffer.from(head, 'latin1')];
    channel.buffer.addViews(pieces, size);
    const written =
      pieces.length > 1 ? writePiecesDirect(descriptor, pieces) : writeDirect(descriptor, pieces[0]!, size);
    this.#dueText = head.slice(written);
    channel.advance(Math.max(0, written - head.length));
    return written === head.length + size;
  }

  /** What has not been written of the head, which is the caller's to write now. */
  #takeHead(): string {
    if (this.#dueText === undefined) {
      const head = this.#owner.frameHead();
      this.#isChunked = head.isChunked;
      this.#trailers = head.trailers;
      this.#dueText = head.text;
    }
    const text = this.#dueText;
    this.#dueText = '';
    return text;
  }

  #writeText(text: string): void {
    if (text !== '') this.sink.write(text, 'latin1');
  }
}
