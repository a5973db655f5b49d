/** Checks a gateway's output with `node:http`, whose parser is strict, before anything is timed. */
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { CHECKSUM, REQUEST_HEADERS, type Scenario, SEEN } from './scenarios.ts';

async function checkOnce(port: number, { path, upload, answer, seen }: Scenario): Promise<void> {
  const headers = { ...REQUEST_HEADERS, ...(upload && { 'Content-Type': upload.type, [CHECKSUM]: 'wanted' }) };
  const outgoing = request({ host: '127.0.0.1', port, method: upload ? 'POST' : 'GET', path, headers });
  const [incoming] = (await once(outgoing.end(upload?.body), 'response')) as [IncomingMessage];
  const body = await buffer(incoming);
  if (incoming.statusCode !== 200) throw new Error(`The gateway answered ${incoming.statusCode}.`);
  if (!body.equals(answer)) throw new Error('The gateway changed the body of the answer.');
  if (incoming.headers['content-type'] !== 'application/octet-stream') throw new Error('The gateway lost a header.');
  if (incoming.headers[SEEN] !== seen) throw new Error('The gateway did not report what the body holds.');
  if (upload && incoming.headers[CHECKSUM] !== createHash('sha256').update(upload.body).digest('hex')) {
    throw new Error('The upstream did not get the bytes that were uploaded.');
  }
}

/** Sends several requests at once, since a gateway that reuses memory could mix them up. */
export async function check(port: number, scenario: Scenario): Promise<void> {
  await Promise.all(Array.from({ length: 4 }, () => checkOnce(port, scenario)));
}
