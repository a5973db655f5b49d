import type { AsyncResource } from 'node:async_hooks';
import type { Channel, Source } from './channel.ts';

/** Has the source of `channel` called in `context`, and not in its consumer's, which may be another request's. */
export function bindSource(channel: Channel, context: AsyncResource, firstByteWait = channel.firstByteWait): void {
  const { source } = channel;
  if (source === undefined) return;
  const inner = source instanceof BoundSource ? source.inner : source;
  channel.attach(new BoundSource(inner, context, firstByteWait));
}

class BoundSource implements Source {
  readonly inner: Source;
  readonly firstByteWait: number;
  readonly #context: AsyncResource;

  constructor(inner: Source, context: AsyncResource, firstByteWait: number) {
    this.inner = inner;
    this.#context = context;
    this.firstByteWait = firstByteWait;
  }

  get isUnstoppable(): boolean {
    return this.inner.isUnstoppable === true;
  }

  resume(): void {
    this.#context.runInAsyncScope(() => this.inner.resume());
  }

  cancel(): void {
    this.#context.runInAsyncScope(() => this.inner.cancel());
  }
}
