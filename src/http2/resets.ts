// `stream.close(code)` sends END_STREAM before its reset, so that a cut body would look whole. These send the reset alone.
import type { Http2Stream } from 'node:http2';
import { addAbortSignal } from 'node:stream';

// The codes of RFC 9113, 7.
export const NO_ERROR = 0;
export const REFUSED_STREAM = 7;
export const HTTP_1_1_REQUIRED = 13;

/** Resets `stream` with INTERNAL_ERROR: what this side was sending has failed. */
export function cutStream(stream: Http2Stream): void {
  stream.destroy(new Error('The stream failed midway.'));
}

/** Resets `stream` with CANCEL: this side no longer wants it. */
export function cancelStream(stream: Http2Stream): void {
  if (!stream.destroyed) addAbortSignal(AbortSignal.abort(), stream);
}
