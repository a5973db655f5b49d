import { STATUS_CODES } from '../base/node-http.ts';
import { detailOf, isBugInSource, ProcessingError, WebApplicationError } from '../base/errors.ts';
import { HeaderMap } from '../headers/header-map.ts';
import { Response } from '../message/response.ts';

/** The status that answers `error`. */
export function statusOf(error: unknown): number {
  if (error instanceof WebApplicationError) return error.status;
  if (!(error instanceof ProcessingError) || isBugInSource(error)) return 500;
  return error.code === 'ERR_UPSTREAM_TIMEOUT' ? 504 : error.code === 'ERR_POOL_EXHAUSTED' ? 503 : 502;
}

/**
 * The problem details (RFC 9457) with which {@link handler} answers `error`, for use in a framework. From 500 up they
 * hold the status and nothing of the inside.
 *
 * @example
 * ```ts
 * await send(await upstream.forward(request).catch(problemOf), res);
 * ```
 */
export function problemOf(error: unknown): Response {
  const status = statusOf(error);
  const known = error instanceof WebApplicationError ? error : undefined;
  const details = known && status < 500 && { detail: detailOf(known), code: known.code, issues: known.issues };
  const problem = { type: 'about:blank', title: STATUS_CODES[status] ?? 'Error', status, ...details };
  // As bytes, so that it does not depend on the providers that may just have failed.
  const bytes = Buffer.from(JSON.stringify(problem));
  return Response.from(bytes, { status, headers: withType(known?.headers) });
}

function withType(headers: Readonly<Record<string, string>> | undefined): HeaderMap {
  const all = new HeaderMap();
  for (const [name, value] of Object.entries(headers ?? {})) all.append(name, value);
  return all.set('Content-Type', 'application/problem+json');
}
