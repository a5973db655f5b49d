import { isIPv6 } from 'node:net';

// RFC 3986, 3.2.2, less the comma, which is how two headers look once they are joined.
const NAME = /^[\w.~!$&'()*+;=%-]*(?::\d*)?$/;
const IPV6 = /^\[([\da-fA-F:.]+)(?:%[\w.~-]+)?\](?::\d*)?$/;

/** Whether `value` is a host with an optional port, or is empty, as `Host` must be (RFC 9110, 7.2). */
export function isHost(value: string): boolean {
  if (!value.startsWith('[')) return NAME.test(value);
  const address = IPV6.exec(value)?.[1];
  return address !== undefined && isIPv6(address);
}
