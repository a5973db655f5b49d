import { IllegalStateError, isClassified, messageOf, ProcessingError } from '../../errors.ts';
import { invalidAnswer } from '../answer.ts';

/**
 * An error of undici as `Client` would have raised it. One that merely cuts a body is left to the body's channel.
 *
 * @param answered - Whether the head of the answer had come.
 */
export function classify(cause: NodeJS.ErrnoException, answered: boolean): Error {
  // The responseError interceptor raises the second on purpose, for the application to catch.
  if (isClassified(cause) || cause.code === 'UND_ERR_RESPONSE') return cause;
  const said = messageOf(cause) || cause.code;
  switch (cause.code) {
    case 'UND_ERR_CONNECT_TIMEOUT':
    case 'UND_ERR_HEADERS_TIMEOUT':
    case 'UND_ERR_BODY_TIMEOUT':
      return new ProcessingError('ERR_UPSTREAM_TIMEOUT', `The upstream took too long: ${said}`, { cause });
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
  return new ProcessingError('ERR_UPSTREAM_CONNECT', `The upstream gave no answer: ${said}`, { cause });
}
