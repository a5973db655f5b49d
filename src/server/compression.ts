// Which answers `compress: true` takes, and what it does to their headers.
import { compress, type Compression, COMPRESSIONS } from '../formats/codings/compressor.ts';
import { chooseCoding } from '../headers/accept-encoding.ts';
import { HeaderMap, sameName } from '../headers/header-map.ts';
import { splitList } from '../headers/list.ts';
import { MediaType } from '../headers/media-type.ts';
import { cached } from '../headers/parse-cache.ts';
import { forgetCoding } from '../headers/representation.ts';
import { varyBy } from '../headers/vary.ts';
import { allowsEntity } from '../message/response.ts';
import { lengthToSend, type Wire } from '../message/writing.ts';
import type { Responder } from './responder.ts';

/** Less than this fits in one packet as it is. */
const MIN_LENGTH = 1024;
const TEXTUAL_SUBTYPE = /^(?:x-)?(?:json|ndjson|jsonl|jsonlines|json-seq|xml|javascript|ecmascript)$/;
const BYTE_RANGES = /^multipart\/byteranges\b/i;

const choiceFor = cached((header) => ({ coding: chooseCoding(header, COMPRESSIONS) }));

/** What compression looks at of a request. */
type Asked = Pick<Responder, 'isHead' | 'requestHeader'>;

/**
 * An answer as it goes to the client of `request`: compressed, or else as it is. Call it once its writer can no longer
 * change the headers. Closing the body of the result closes that of `wire`.
 */
export function compressed(wire: Wire, status: number, request: Asked): Wire {
  const answersHead = request.isHead;
  const length = status === 206 ? completeLength(wire.headers) : lengthToSend(status, wire, answersHead);
  if (!isCompressible(wire.headers, status, length)) return wire;

  // A copy, because the response may be sent again, to a client that takes something else.
  const headers = new HeaderMap(wire.headers);
  varyBy(headers, 'Accept-Encoding');
  // A range is of the plain bytes, but a 206 has the Vary of its 200 (RFC 9110, 15.3.7).
  const coding = status === 206 ? undefined : codingFor(request);
  if (coding === undefined || (status === 304 && confirmsPlainCopy(headers, request))) return { ...wire, headers };

  forgetCoding(headers);
  headers.delete('accept-ranges');
  // These cannot know whether GET's body would be long enough, so they claim no coding.
  const isUncertain = status === 304 || (answersHead && length < 0);
  if (!isUncertain) headers.set('Content-Encoding', coding);
  if (wire.body === undefined || answersHead) return { ...wire, headers, hidesLength: true };
  return { ...wire, headers, hidesLength: true, body: compress(wire.body, coding), uncompressed: wire.body };
}

function codingFor(request: Asked): Compression | undefined {
  const accepted = request.requestHeader('accept-encoding');
  if (accepted === undefined || forbidsTransform(request.requestHeader('cache-control'))) return undefined;
  return choiceFor(accepted).coding;
}

/** The length of the entity that a 206 has a range of, or -1. */
function completeLength(headers: HeaderMap): number {
  return Number(/\/(\d+)$/.exec(headers.get('content-range') ?? '')?.[1] ?? -1);
}

/** Whether the answer, or the 200 that a 206 or a 304 stands for, may be compressed for some client. */
function isCompressible(headers: HeaderMap, status: number, length: number): boolean {
  const isNotModified = status === 304;
  if (!allowsEntity(status) && !isNotModified) return false;
  // Many servers give a 304 a length of 0, which says nothing of the entity.
  const knowsLength = isNotModified ? length > 0 : length >= 0;
  if (knowsLength && length < MIN_LENGTH) return false;
  const type = headers.get('content-type');
  const hidesType = type === undefined ? isNotModified || status === 206 : status === 206 && BYTE_RANGES.test(type);
  if (!hidesType && !isTextual(type ?? '')) return false;
  return !hasCoding(headers) && !forbidsTransform(headers.get('cache-control'));
}

function isTextual(contentType: string): boolean {
  const mediaType = MediaType.parse(contentType);
  if (mediaType === undefined) return false;
  return mediaType.type === 'text' || TEXTUAL_SUBTYPE.test(mediaType.suffix ?? mediaType.subtype);
}

function hasCoding(headers: HeaderMap): boolean {
  const coding = headers.get('content-encoding');
  return coding !== undefined && coding !== '' && !sameName(coding, 'identity');
}

function forbidsTransform(directives: string | undefined): boolean {
  return directives !== undefined && splitList(directives).some((directive) => sameName(directive, 'no-transform'));
}

/** Most 304s name no media type. A client that asks with the strong tag shows that its copy was not compressed. */
function confirmsPlainCopy(headers: HeaderMap, request: Asked): boolean {
  const tag = headers.get('etag');
  if (tag === undefined || headers.has('content-type')) return false;
  const held = splitList(request.requestHeader('if-none-match') ?? '');
  return held.includes(tag) && !held.includes(`W/${tag}`);
}
