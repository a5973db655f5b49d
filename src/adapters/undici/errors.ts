import { IllegalStateError, isClassified, messageOf, ProcessingError } from '../../base/errors.ts';
import { invalidAnswer } from '../answer.ts';

/** How far a dispatch had come: undici had not begun to write the request, it had, or the answer's head was there. */
export type Stage = 'queued' | 'started' | 'answered';

/** What only an open connection raises. */
const OF_OPEN_CONNECTION = new Set(['UND_ERR_SOCKET', 'UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_BODY_TIMEOUT']);

/**
 * An error of undici as `Client` would have raised it. One that merely cuts a body is left to the body's channel.
 */
export function classify(cause: NodeJS.ErrnoException, stage: Stage): Error {
  // The responseError interceptor raises the second on purpose, for the application to catch.
  if (isClassified(cause) || cause.code === 'UND_ERR_RESPONSE') return cause;
  const said = messageOf(cause) || cause.code;
  const answered = stage === 'answered';
  const requestSent = stage !== 'queued' || hadConnection(cause);
  switch (cause.code) {
    case 'UND_ERR_CONNECT_TIMEOUT':
    case 'UND_ERR_HEADERS_TIMEOUT':
    case 'UND_ERR_BODY_TIMEOUT':
      return new ProcessingError('ERR_UPSTREAM_TIMEOUT', `The upstream took too long: ${said}`, { cause, requestSent });
    case 'UND_ERR_RES_EXCEEDED_MAX_SIZE':
      return new ProcessingError('ERR_ENTITY_TOO_LARGE', "The entity is over undici's maxResponseSize.", { cause });
    case 'UND_ERR_INVALID_ARG':
    case 'UND_ERR_NOT_SUPPORTED':
    case 'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH':
      return new TypeError(`undici refused the request: ${said}`, { cause });
    case 'UND_ERR_CLOSED':
    case 'UND_ERR_DESTROYED': {
      const message = 'The dispatcher was closed. Make a new one for further requests.';
      return new IllegalStateError('ERR_ENTITY_CLOSED', message, { cause });
    }
    case 'UND_ERR_HEADERS_OVERFLOW':
      return invalidAnswer(cause);
  }
  // Its parser also reports a connection that ended too soon, and only some versions give that a code.
  if (cause.name === 'HTTPParserError' && !(answered && /EOF state/.test(cause.message))) return invalidAnswer(cause);
  if (answered) return cause;
  return new ProcessingError('ERR_UPSTREAM_CONNECT', `The upstream gave no answer: ${said}`, { cause, requestSent });
}

/** An interceptor, such as the cache while it revalidates, may send a request and not say that it has started. */
function hadConnection({ code = '', syscall }: NodeJS.ErrnoException): boolean {
  return OF_OPEN_CONNECTION.has(code) || syscall === 'read' || syscall === 'write';
}
