import type { Socket } from 'node:net';
import type { Channel } from '../stream/channel.ts';
import { Pipe } from '../stream/pipe.ts';

/** Who hears how an upload goes. */
export interface UploadListener {
  uploadProgressed(): void;
  uploadEnded(): void;
  uploadFailed(error: unknown): void;
}

/** Writes a request that has a body. The head goes out with the first bytes, or alone if they are late. */
export class Upload extends Pipe<Socket> {
  /** Whether more is to be written. What has been written may still wait in the socket. */
  isRunning = true;
  readonly #listener: UploadListener;
  readonly #chunked: boolean;
  #head: string | undefined;

  constructor(head: string, body: Channel, chunked: boolean, socket: Socket, listener: UploadListener) {
    super(body, socket, socket);
    this.#head = head;
    this.#chunked = chunked;
    this.#listener = listener;
  }

  override stop(): void {
    this.isRunning = false;
    super.stop();
  }

  protected override write(bytes: Buffer, written?: (error?: Error | null) => void): boolean {
    this.#listener.uploadProgressed();
    if (!this.#chunked) {
      this.#writeText('');
      return this.sink.write(bytes, written);
    }
    this.#writeText(`${bytes.length.toString(16)}\r\n`);
    this.sink.write(bytes, written);
    return this.sink.write('\r\n', 'latin1');
  }

  protected override idle(): void {
    this.#writeText('');
  }

  protected ended(): void {
    this.#writeText(this.#chunked ? '0\r\n\r\n' : '');
    this.isRunning = false;
    this.#listener.uploadEnded();
  }

  protected failed(error: unknown): void {
    this.#listener.uploadFailed(error);
  }

  #writeText(text: string): void {
    const all = (this.#head ?? '') + text;
    this.#head = undefined;
    if (all !== '') this.sink.write(all, 'latin1');
  }
}
