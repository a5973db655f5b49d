import type { ChunkPool } from '../../buffer/chunk-pool.ts';
import type { RequestHead } from '../../http1/request-head.ts';
import { Channel, type Source } from '../../stream/channel.ts';

/** The connection that an upload comes on. */
export interface UploadOwner {
  /** The body is wanted for the first time, and its client waits to be told. */
  invite(): void;
  /** The reader has caught up, or wants no more. */
  uploadChanged(): void;
}

/** The body of one request, as the source of its channel. */
export class Upload implements Source {
  readonly channel: Channel;
  readonly firstByteWait = 0;
  /** Whether the client waits for a `100 Continue` that it has not had. */
  awaitsContinue: boolean;
  /** Whether the reader is behind, so that the socket must wait. */
  isBackedUp = false;
  readonly #owner: UploadOwner;

  constructor(head: RequestHead, pool: ChunkPool, owner: UploadOwner) {
    this.#owner = owner;
    this.awaitsContinue = head.expectsContinue;
    this.channel = Channel.empty(pool);
    this.channel.declaredLength = head.length;

    this.channel.attach(this);
  }

  /** Whether its bytes are still kept. Otherwise they are dropped as they come. */
  get isWanted(): boolean {
    return this.channel.open;
  }

  /** Whether a reader waits for the client. While this side is the slow one, the client owes nothing. */
  get isAwaited(): boolean {
    const { channel } = this;
    return channel.open && channel.busy && channel.mark > 0 && !this.isBackedUp && !this.awaitsContinue;
  }

  /** Tells the reader of the bytes that were just queued. */
  arrived(): void {
    this.awaitsContinue = false;
    this.isBackedUp = !this.channel.arrived() && this.channel.open;
  }

  resume(): void {
    if (this.awaitsContinue) this.#owner.invite();
    if (!this.isBackedUp) return;
    this.isBackedUp = false;
    this.#owner.uploadChanged();
  }

  cancel(): void {
    this.isBackedUp = false;
    this.#owner.uploadChanged();
  }
}
