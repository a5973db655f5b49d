/** Checks a gateway's answers with `node:http`, whose parser is strict where the load generator's is not. */
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import { REQUEST_HEADERS } from './payloads.ts';
import { GZIP_LEVEL, type Scenario } from './scenarios.ts';

/** A contender could win by compressing less, so its size must be about that of the agreed level. */
function decompress(compressed: Buffer): Buffer {
  const body = gunzipSync(compressed);
  const agreed = gzipSync(body, { level: GZIP_LEVEL }).length;
  if (Math.abs(compressed.length / agreed - 1) < 0.02) return body;
  throw new Error(`The gateway compressed to ${compressed.length} bytes, and gzip level ${GZIP_LEVEL} to ${agreed}.`);
}

async function checkOnce(port: number, scenario: Scenario, ca?: string): Promise<void> {
  const { name, job, front, upload, answer, delivered } = scenario;
  const headers = { ...REQUEST_HEADERS, ...(upload && { 'Content-Type': upload.type }) };
  const method = upload ? 'POST' : 'GET';
  const { request } = front ? https : http;
  const outgoing = request({ host: '127.0.0.1', port, method, path: `/${name}`, headers, agent: false, ca });
  const [incoming] = (await once(outgoing.end(upload?.body), 'response')) as [IncomingMessage];
  const received = await buffer(incoming);
  if (incoming.statusCode !== 200) throw new Error(`The gateway answered ${incoming.statusCode}.`);
  if (!incoming.headers['content-type']?.startsWith(answer.type)) throw new Error('The gateway lost a header.');
  const isCompressed = incoming.headers['content-encoding'] === 'gzip';
  if (isCompressed !== (job === 'compress')) throw new Error('The answer has the wrong Content-Encoding.');
  const body = isCompressed ? decompress(received) : received;
  if (!body.equals(delivered ?? answer.body)) throw new Error('The gateway changed the body of an answer.');
}

/**
 * Makes `count` requests at once, since a gateway that reuses memory could mix them up, and resolves to how many it
 * made. The load generator checks a tunnel and HTTP/2 in full.
 */
export async function check(port: number, scenario: Scenario, count = 1, ca?: string): Promise<number> {
  if (scenario.job === 'tunnel' || scenario.front === 'h2') return 0;
  await Promise.all(Array.from({ length: count }, () => checkOnce(port, scenario, ca)));
  return count;
}
