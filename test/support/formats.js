import { handler, Request, Response } from 'entity-stream';
import { ask, serve } from './sockets.js';

const typed = (contentType, options) => ({ ...options, headers: { 'content-type': contentType, ...options?.headers } });

/** A received response with `body` as `contentType`, which may be `undefined`. */
export function answer(body, contentType, options) {
  return Response.from(body, typed(contentType, options));
}

/** A received request with `body` as `contentType`, which may be `undefined`. */
export function upload(body, contentType, options) {
  return Request.from(body, typed(contentType, { method: 'POST', ...options }));
}

/** Serves `respond` for the test `t`. `errors` collects what `onError` hears. */
export async function application(t, respond, options) {
  const errors = [];
  const { url } = await serve(t, handler(respond, { onError: (error) => errors.push(error), ...options }));
  return {
    url,
    errors,
    get: (headers, path = '') => ask(url + path, { headers }),
    post: (body, headers) => ask(url, { method: 'POST', body, headers }),
  };
}
