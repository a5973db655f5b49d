import type { Socket } from 'node:net';
import type { Channel } from '../stream/channel.ts';
import { Pipe } from '../stream/pipe.ts';
import { decodeQueued } from '../stream/waiting.ts';

/**
 * Up to this many bytes leave faster as Latin-1 text joined to the head: Node then makes one plain write from its
 * stack, and allocates nothing.
 */
export const MAX_JOINED = 12 * 1024;

const LAST_CHUNK = '0\r\n\r\n';

/** The text of a head, and whether it announces chunks. */
export interface FramedHead {
  readonly text: string;
  readonly isChunked: boolean;
}

/** Who has a body written, and hears how that goes. */
export interface BodyOwner {
  /** Asked for once, just before it is written. */
  frameHead(): FramedHead;
  bodyProgressed?(): void;
  /** The last byte has been handed to the socket, where it may still wait. */
  bodyWritten(): void;
  bodyFailed(error: unknown): void;
}

/** The last line of a head, which frames a body of `length` bytes, or a chunked one for -1. */
export function framingLine(length: number): string {
  return length < 0 ? 'Transfer-Encoding: chunked\r\n' : `Content-Length: ${length}\r\n`;
}

/** Whether `body` is best sent by {@link takeAsText}, in one write with its head. */
export function isSmallAndWhole(body: Channel): boolean {
  return body.ended && !body.closed && body.buffer.length <= MAX_JOINED;
}

/** Writes a message in one piece if its body is absent, or small and whole, and says whether it did. */
export function writeWhole(body: Channel | undefined, socket: Socket, owner: Pick<BodyOwner, 'frameHead'>): boolean {
  if (body !== undefined && (body.busy || !isSmallAndWhole(body))) return false;
  const { text, isChunked } = owner.frameHead();
  const bytes = body === undefined ? '' : takeAsText(body);
  socket.write(text + (isChunked ? asOnlyChunk(bytes) : bytes), 'latin1');
  return true;
}

function asOnlyChunk(bytes: string): string {
  return bytes === '' ? LAST_CHUNK : `${bytes.length.toString(16)}\r\n${bytes}\r\n${LAST_CHUNK}`;
}

export function takeAsText(body: Channel): string {
  return decodeQueued(body, latin1);
}

function latin1(bytes: Buffer): string {
  return bytes.toString('latin1');
}

/** Writes a request or response that has a body. The head goes out with the first bytes, or alone if they are late. */
export class BodyWriter extends Pipe<Socket> {
  /** Whether more is to be written. What has been written may still wait in the socket. */
  isRunning = true;
  readonly #owner: BodyOwner;
  #isHeadDue = true;
  #isChunked = false;

  constructor(body: Channel, socket: Socket, owner: BodyOwner) {
    super(body, socket, socket);
    this.#owner = owner;
  }

  override stop(): void {
    this.isRunning = false;
    super.stop();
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
    if (this.#isHeadDue && this.mayFlushHead()) this.#writeText(this.#takeHead());
  }

  protected ended(): void {
    const head = this.#takeHead();
    this.#writeText(this.#isChunked ? head + LAST_CHUNK : head);
    this.isRunning = false;
    this.#owner.bodyWritten();
  }

  protected failed(error: unknown): void {
    this.#owner.bodyFailed(error);
  }

  /** The head the first time, and nothing afterwards. */
  #takeHead(): string {
    if (!this.#isHeadDue) return '';
    this.#isHeadDue = false;
    const head = this.#owner.frameHead();
    this.#isChunked = head.isChunked;
    return head.text;
  }

  #writeText(text: string): void {
    if (text !== '') this.sink.write(text, 'latin1');
  }
}
