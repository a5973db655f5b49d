import { ProcessingError, Response, WebApplicationError } from 'entity-stream';

/** The answer to an error, for a framework's error handler. A 5xx tells the client nothing of the inside. */
export function answerTo(error: unknown): Response {
  if (error instanceof WebApplicationError && error.status < 500) {
    return Response.status(error.status).entity(error.message).build();
  }
  console.error(error);
  if (!(error instanceof ProcessingError)) return Response.serverError().build();
  return Response.status(error.code === 'ERR_UPSTREAM_TIMEOUT' ? 504 : 502).build();
}
