import type { WebApplicationError } from '../base/errors.ts';
import type { HeaderMap } from '../headers/header-map.ts';
import { isHost } from '../headers/host.ts';
import { refuseRequest } from '../http1/request-head.ts';
import type { Downstream } from '../message/downstream.ts';
import { Entity } from '../message/entity.ts';
import { Request, splitAbsoluteTarget } from '../message/request.ts';
import type { Settings } from '../message/settings.ts';
import type { Channel } from '../stream/channel.ts';
import { EntityStream } from '../stream/entity-stream.ts';

/** A request as a host has read it. */
export interface ReceivedRequest {
  readonly method: string;
  readonly target: string;
  readonly headers: HeaderMap;
  readonly body: Channel | undefined;
  /** Why it must be neither served nor forwarded. */
  readonly refusal?: WebApplicationError | undefined;
}

export function requestOf(received: ReceivedRequest, settings: Settings, downstream: Downstream): Request {
  const { method, target, headers, body } = received;
  // The application must decide on the same path that an upstream would get.
  const absolute = target.startsWith('/') ? undefined : splitAbsoluteTarget(target);
  if (absolute !== undefined) headers.set('Host', absolute.host);
  const entity = Entity.received(body && EntityStream.over(body), settings);
  return Request.of(method, absolute?.path ?? target, headers, entity, downstream);
}

/** The refusal of a request that names two hosts, or something that is no host (RFC 9112, 3.2). */
export function hostRefusal(host: string | undefined, target: string): WebApplicationError | undefined {
  if (host !== undefined && !isHost(host)) return refuseRequest(400, 'does not name one valid Host', host);
  const named = target.startsWith('/') ? undefined : splitAbsoluteTarget(target)?.host;
  return named === undefined || isHost(named)
    ? undefined
    : refuseRequest(400, 'has an invalid host in its target', named);
}
