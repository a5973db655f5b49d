/**
 * HTTP bodies for latency-sensitive Node.js gateways: look at a body, decide, and still pass it on.
 *
 * @packageDocumentation
 */

export { IllegalStateError, NoContentError, ProcessingError, WebApplicationError } from './base/errors.ts';
export type { IllegalStateCode, Issue, ProcessingCode, WebApplicationErrorOptions } from './base/errors.ts';

export { ChunkPool, type ChunkPoolOptions, type ChunkPoolStats } from './buffer/chunk-pool.ts';

export type { EntityStreamState } from './stream/channel.ts';
export { EntityStream, type EntityStreamOptions } from './stream/entity-stream.ts';
export { EntityWriter } from './stream/entity-writer.ts';
export type { ByteSource } from './stream/sources.ts';

export type { CacheControl } from './headers/cache-control.ts';
export type { Cookie } from './headers/cookies.ts';
export type { EntityTag } from './headers/entity-tag.ts';
export { HeaderMap, type HeaderSource, type HeaderValue, type ReadonlyHeaderMap } from './headers/header-map.ts';
export type { Link } from './headers/links.ts';
export { MediaType } from './headers/media-type.ts';

export { JsonDocument } from './formats/json/document.ts';
export { EACH, type JsonPath, type JsonPattern } from './formats/json/path.ts';
export { ServerSentEvent, type ServerSentEventInit } from './formats/events/event.ts';
export { XmlElement, type XmlElementInit } from './formats/xml/element.ts';

export { bytesProvider, formProvider, scalarProvider, textProvider } from './providers/basic.ts';
export { arrayOf } from './providers/entity-type.ts';
export type { ArrayType, EntityOf, EntityType, SchemaResult, StandardSchema } from './providers/entity-type.ts';
export { jsonDocumentProvider } from './providers/json-document.ts';
export { formDataProvider } from './providers/form-data.ts';
export { jsonProvider } from './providers/json.ts';
export type {
  EntityProvider,
  ExceptionMapper,
  Limits,
  MappedResponse,
  MessageBodyReader,
  MessageBodyWriter,
  Provider,
  ReadableContext,
  ReadContext,
  WriteableContext,
  WriteContext,
} from './providers/provider.ts';
export { Providers } from './providers/providers.ts';
export { readText, writeText } from './providers/text.ts';
export { XmlElementProvider, xmlProvider } from './providers/xml.ts';

export type { TapOptions } from './message/looking/looking.ts';
export { type BufferOptions, type EntityOptions, Message } from './message/message.ts';
export type { RequestTls } from './message/downstream.ts';
export type { MapEventsOptions, Mapped } from './message/changing/map-events.ts';
export type { MapPartsOptions } from './message/changing/map-parts.ts';
export type { Transformed } from './message/changing/transform.ts';
export { Part, type PartOptions } from './message/part.ts';
export { Request, type RequestOptions } from './message/request.ts';
export { ResponseBuilder } from './message/response-builder.ts';
export { Response, type ResponseOptions, type StatusFamily } from './message/response.ts';
export type { MessageOptions } from './message/settings.ts';

export { fromFetch } from './adapters/fetch/from-fetch.ts';
export type { NodeRequest } from './adapters/node/closing.ts';
export { fromNodeResponse } from './adapters/node/from-response.ts';
export { fromNodeRequest } from './adapters/node/from-request.ts';
export { toFetch, type ToFetchOptions } from './adapters/fetch/to-fetch.ts';
export { fromUndici } from './adapters/undici/from-undici.ts';

export { handler } from './adapters/node/handler.ts';
export type { FinishedRequest, HandlerOptions } from './server/options.ts';
export type { ServerStats } from './server/serve/connections.ts';
export type { ServeOptions } from './server/serve/options.ts';
export { serve, type Server } from './server/serve/serve.ts';
export type { NodeResponse } from './adapters/node/response.ts';
export { problemOf } from './server/problems.ts';
export { send, type SendOptions } from './adapters/node/send.ts';

export { Client, type ClientRequest, type ForwardOptions } from './client/client.ts';
export type { ClientStats } from './client/connections.ts';
export type { ClientOptions } from './client/options.ts';
export type { CallTimeouts } from './client/timeouts.ts';
