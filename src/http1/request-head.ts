import { excerpt, WebApplicationError } from '../errors.ts';

/** The error for a request that, for instance, "has no Host". Its answer ends the connection. */
export function refuseRequest(status: number, fault: string, quoted?: string): WebApplicationError {
  const quote = quoted === undefined ? '' : `: ${excerpt(quoted)}`;
  const options = { code: 'ERR_REQUEST_REFUSED', headers: { Connection: 'close' } };
  return new WebApplicationError(status, `The request ${fault}${quote}.`, options);
}
