import { EntityStream } from '../../stream/entity-stream.ts';
import { type Branch, cutShort } from '../../relay/outlet.ts';
import { TapBranch } from '../../relay/tap.ts';
import { Verdict } from '../../relay/verdict.ts';
import type { Downstream, DownstreamPeer, UpstreamRequest } from '../downstream.ts';
import { Entity } from '../entity.ts';
import { Guards } from './guards.ts';
import type { Message } from '../message.ts';
import * as misuse from '../misuse.ts';

/** The message that the function of a preview, a tap or a guard is given, and all that is closed with it. */
export class Copy<M extends Message> {
  readonly branch: Branch;
  readonly message: M;
  /** Kept apart from the message, from which `fromResponse` may take it. */
  readonly #entity: Entity;

  /** @param stream - The original's bytes, if it has any. A relay is to show them to `branch`. */
  constructor(original: M, stream: EntityStream | undefined, branch: Branch) {
    const { settings } = original.entity;
    const guards = Guards.find(original.entity);
    const own = stream && EntityStream.over(branch.channel);
    this.branch = branch;
    this.#entity = Entity.received(own, settings);
    const isTap = branch instanceof TapBranch;
    this.message = original.copyWith(this.#entity, isTap) as M;
    if (guards === undefined || guards.verdict.hasPassed) return;
    const verdict = isTap ? refusalAsCut(guards.verdict) : guards.verdict;
    Guards.of(this.#entity).follow(guards, verdict);
  }

  /** Whether its bytes have failed. */
  get hasFailed(): boolean {
    return this.branch.channel.failed || this.#entity.guards?.verdict.error !== undefined;
  }

  /** Closes it now, unless it is a tap's and an upstream that has answered early is still taking its bytes. */
  closeAfterUploads(): void {
    const { downstream } = this.message;
    if (downstream instanceof CopyDownstream) downstream.afterUploads(() => this.close());
    else this.close();
  }

  close(): void {
    this.message.close();
    this.#entity.close();
    this.branch.close();
  }
}

function refusalAsCut(verdict: Verdict): Verdict {
  const seen = new Verdict();
  verdict.watch(() => (verdict.hasPassed ? seen.pass() : seen.refuse(cutShort(verdict.error))));
  return seen;
}

/** The client of a request's copy. What is forwarded for it ends with the copy, and not when the real client leaves. */
export class CopyDownstream implements Downstream {
  readonly #entity: Entity;
  readonly #client: Downstream | undefined;
  readonly #outlivesClient: boolean;
  /** What is being forwarded, noted only for a copy that may outlive its function. */
  #running: Set<UpstreamRequest> | undefined;
  #onFinished: (() => void) | undefined;

  constructor(client: Downstream | undefined, entity: Entity, outlivesClient: boolean) {
    this.#entity = entity;
    this.#client = client;
    this.#outlivesClient = outlivesClient;
  }

  get peer(): DownstreamPeer | undefined {
    return this.#client?.peer;
  }

  get clientAddress(): string | undefined {
    return this.#client?.clientAddress;
  }

  get signal(): AbortSignal | undefined {
    return this.#outlivesClient ? undefined : this.#client?.signal;
  }

  follow(request: UpstreamRequest): void {
    if (this.#entity.isClosed) throw misuse.messageClosed();
    this.#entity.own(request);
    if (this.#outlivesClient) (this.#running ??= new Set()).add(request);
  }

  finished(request: UpstreamRequest): void {
    this.#running?.delete(request);
    this.#onFinished?.();
  }

  /** Calls `done` once no upload goes on after its answer, which may be now. */
  afterUploads(done: () => void): void {
    const running = this.#running;
    if (running === undefined) return done();
    this.#onFinished = () => [...running].some(({ outlivesAnswer }) => outlivesAnswer) || done();
    this.#onFinished();
  }
}
