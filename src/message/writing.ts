import { isClassified, messageOf, WebApplicationError } from '../base/errors.ts';
import { Snapshot } from '../buffer/snapshot.ts';
import { isBlob, storeOf } from '../buffer/store.ts';
import { contentLengthOf, HeaderMap } from '../headers/header-map.ts';
import { MediaType } from '../headers/media-type.ts';
import { varyBy } from '../headers/vary.ts';
import { OCTET_STREAM } from '../providers/basic.ts';
import { negotiate, noWriter, type Preferences } from '../providers/negotiation.ts';
import type { Providers } from '../providers/providers.ts';
import { Channel } from '../stream/channel.ts';
import { EntityStream } from '../stream/entity-stream.ts';
import type { EntityWriter } from '../stream/entity-writer.ts';
import { isThenable } from '../stream/sinks.ts';
import type { Entity } from './entity.ts';
import type { Built } from './response.ts';
import type { Settings } from './settings.ts';

const NO_BYTES = new Uint8Array(0);
const NO_PREFERENCES: Preferences = { accept: undefined, produces: undefined };

/** A message as it goes out. Whoever sends it closes `body`. */
export interface Wire {
  readonly headers: HeaderMap;
  readonly body: Channel | undefined;
  /** While a writer may still change the headers: resolves at its first byte, and rejects if it fails before. */
  readonly ready: Promise<unknown> | undefined;
  /** Set if the body was made of an answer to HEAD, so that its length is not what GET would get. */
  readonly rewritesHead?: boolean;
  /** Set if it goes out with no length, whether or not that is known by then. */
  readonly hidesLength?: boolean;
  /** What `body` is being compressed from, if it is. */
  readonly uncompressed?: Channel;
}

/**
 * Takes the entity to send it: received bytes as they are, and a value through its writer.
 *
 * @param built - Given where the application supplied the entity, which then gains a media type if it has none.
 */
export function toWire(
  entity: Entity,
  given: HeaderMap,
  built: Built | undefined,
  settings: Pick<Settings, 'pool' | 'providers'>,
  preferences: Preferences,
): Wire {
  const wire = wireOf(entity, given, built, settings, preferences);
  return built?.rewritesHead ? { ...wire, rewritesHead: true } : wire;
}

function wireOf(
  entity: Entity,
  given: HeaderMap,
  built: Built | undefined,
  settings: Pick<Settings, 'pool' | 'providers'>,
  preferences: Preferences,
): Wire {
  const value = entity.isValue ? entity.get() : undefined;
  if (value === null) return { headers: given, body: undefined, ready: undefined };
  if (built === undefined) return { headers: given, body: takeBytes(entity, given), ready: undefined };

  const { annotations } = built;
  const { providers } = settings;
  const headers = new HeaderMap(given);
  const declared = headers.get('content-type');
  let mediaType = declared === undefined ? undefined : MediaType.parse(declared);
  const blob = isBlob(value) && !hasWriter(value, mediaType, annotations, providers) ? value : undefined;
  if (declared === undefined && blob?.type) headers.set('Content-Type', blob.type);
  else if (declared === undefined) {
    const choice = negotiate(blob ? NO_BYTES : (value ?? entity.stream()), annotations, providers, preferences);
    mediaType = choice.mediaType;
    headers.set('Content-Type', String(mediaType));
    if (choice.varies && !preferences.forRequest) varyBy(headers, 'Accept');
  }
  if (value === undefined) return { headers, body: takeBytes(entity, headers), ready: undefined };
  if (blob) return { headers, body: Channel.over(Snapshot.stored(storeOf(blob), settings.pool)), ready: undefined };

  // A Content-Type that cannot be read stands too, over the value's usual form.
  mediaType ??= negotiate(value, annotations, providers, NO_PREFERENCES).mediaType;
  const writer = providers.writerFor(value, mediaType, annotations);
  if (writer === undefined) throw noWriter(value, declared && mediaType.essence);
  const context = { mediaType, annotations, headers };
  return write(headers, settings, (out) => writer.writeTo(value, out, context));
}

/** Whether the application has a writer of its own for `blob`, as the media type that is declared or as any. */
function hasWriter(
  blob: Blob,
  declared: MediaType | undefined,
  annotations: readonly unknown[],
  providers: Providers,
): boolean {
  if (declared === undefined && providers.writeableTypes(blob, annotations).length > 0) return true;
  return providers.writerFor(blob, declared ?? MediaType.from(OCTET_STREAM), annotations) !== undefined;
}

/** The `Content-Length` that a response goes out with, or -1 for none. */
export function lengthToSend(status: number, wire: Wire, answersHead: boolean): number {
  const { headers, body, rewritesHead, hidesLength } = wire;
  if (status === 204 || hidesLength) return -1;
  if (answersHead && rewritesHead) return contentLengthOf(headers) ?? -1;
  if (body !== undefined) return body.knownLength;
  // These two tell the length of a body that they do not carry.
  return status === 304 || answersHead ? (contentLengthOf(headers) ?? -1) : 0;
}

/** Takes the bytes of `entity`, held to the length that `headers` declare. */
export function takeBytes(entity: Entity, headers: HeaderMap): Channel | undefined {
  const body = entity.takeToSend();
  if (body !== undefined && body.knownLength < 0) {
    const length = contentLengthOf(headers);
    if (length !== undefined) body.declare(length);
  }
  return body;
}

function write(headers: HeaderMap, settings: Pick<Settings, 'pool'>, writeTo: (out: EntityWriter) => unknown): Wire {
  const { stream, writer } = EntityStream.create(settings);
  const body = stream.channel;
  let started: (() => void) | undefined;
  let writing = true;
  body.claim(() => {
    if (body.received === 0 && body.open) return;
    writing = false;
    body.unclaim();
    headers.lock("the writer's first byte has fixed them");
    started?.();
  });
  let result: unknown;
  try {
    result = writeTo(writer);
  } catch (error) {
    stream.close();
    writer.fail(error);
    throw error;
  }
  if (!isThenable(result)) {
    writer.end();
    return { headers, body, ready: undefined };
  }
  let refuse: ((error: unknown) => void) | undefined;
  const ready = writing ? new Promise<void>((resolve, reject) => ([started, refuse] = [resolve, reject])) : undefined;
  result.then(
    () => writer.end(),
    (cause: unknown) => {
      refuse?.(cause);
      const options = { code: 'ERR_PROVIDER_FAILED', cause };
      writer.fail(
        isClassified(cause) ? cause : new WebApplicationError(500, `A writer failed: ${messageOf(cause)}`, options),
      );
    },
  );
  return { headers, body, ready };
}
