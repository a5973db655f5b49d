import { channel } from 'node:diagnostics_channel';
import type { WebApplicationError } from '../base/errors.ts';
import type { Peer } from './peer.ts';

const refusals = channel('entity-stream:server:refusal');

/** Tells an operator of a request that was refused at its head, and so reaches neither `onError` nor `onFinish`. */
export function publishRefusal(error: WebApplicationError, peer: Peer): void {
  if (refusals.hasSubscribers) refusals.publish({ status: error.status, error, remoteAddress: peer.address });
}
