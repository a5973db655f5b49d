import { messageOf, NoContentError, ProcessingError } from '../../base/errors.ts';

/** `JSON.parse`, with this package's errors. */
export function parseJson(text: string): unknown {
  if (text === '') throw new NoContentError();
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw invalidJson(syntaxMessageOf(cause), { cause });
  }
}

export function invalidJson(why: string, options?: { cause: unknown }): ProcessingError {
  return new ProcessingError('ERR_ENTITY_MALFORMED', `The entity is not valid JSON: ${why}`, options);
}

/** The message of an error of `JSON.parse`. V8 quotes the input as it is, and a line end in it would split a log's line. */
export function syntaxMessageOf(error: unknown): string {
  return messageOf(error).replace(/\p{Cc}/gu, (control) => JSON.stringify(control).slice(1, -1));
}
