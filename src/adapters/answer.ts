import { messageOf, ProcessingError } from '../base/errors.ts';
import { contentLengthOf, type HeaderMap, sameName } from '../headers/header-map.ts';
import { isFieldText } from '../headers/list.ts';
import { allowsEntity } from '../message/response.ts';

/** Whether an answer that another HTTP client has parsed may have a body, going by its head. */
export function announcesBody(method: string | undefined, status: number, headers: HeaderMap): boolean {
  return method !== 'HEAD' && allowsEntity(status) && contentLengthOf(headers) !== 0;
}

/** Other clients leave any coding but chunked on the bytes, and the header that names it stops at this hop. */
export function transferCodingError(headers: HeaderMap): ProcessingError | undefined {
  const coding = headers.get('transfer-encoding');
  if (coding === undefined || sameName(coding, 'chunked')) return undefined;
  const message = "The upstream's answer has a Transfer-Encoding other than chunked.";
  return new ProcessingError('ERR_UPSTREAM_PROTOCOL', message, { requestSent: true });
}

export function invalidAnswer(cause: unknown): ProcessingError {
  const message = `The upstream's answer is not valid HTTP: ${messageOf(cause)}`;
  return new ProcessingError('ERR_UPSTREAM_PROTOCOL', message, { cause, requestSent: true });
}

/** A reason phrase that another client has decoded, as the bytes that it stands for. One with controls is dropped. */
export function reasonOf(text: string | undefined, wasUtf8: boolean): string | undefined {
  const bytes = text && wasUtf8 ? Buffer.from(text).toString('latin1') : text;
  return isFieldText(bytes) ? bytes : undefined;
}
