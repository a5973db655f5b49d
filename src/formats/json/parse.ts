import { messageOf, NoContentError, ProcessingError } from '../../errors.ts';

/** `JSON.parse`, with this package's errors. */
export function parseJson(text: string): unknown {
  if (text === '') throw new NoContentError();
  try {
    return JSON.parse(text);
  } catch (cause) {
    // V8 quotes a piece of the input as it is, and a line end in it would split a line of a log.
    const fault = messageOf(cause).replace(/\p{Cc}/gu, (control) => JSON.stringify(control).slice(1, -1));
    throw new ProcessingError('ERR_ENTITY_MALFORMED', `The entity is not valid JSON: ${fault}`, { cause });
  }
}
