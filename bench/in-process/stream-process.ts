/** Streams one large body in a process that has done nothing else, and tells what memory that took. */
import { Client } from 'entity-stream';
import { patternAt } from '../shared/bodies.ts';
import { answerCalls } from '../shared/child.ts';

async function stream(origin: string, size: number, method: string) {
  const startRssBytes = process.memoryUsage.rss();
  let peakRssBytes = startRssBytes;
  let position = 0;
  const sampling = setInterval(() => (peakRssBytes = Math.max(peakRssBytes, process.memoryUsage.rss())), 2);

  function visit(piece: Buffer): void {
    const end = position + piece.length;
    const isRight = piece[0] === patternAt(position) && piece.at(-1) === patternAt(end - 1);
    if (!isRight) throw new Error(`The chunk at byte ${position} is wrong.`);
    position = end;
  }

  const start = performance.now();
  const response = await new Client(origin).request({ path: `/pattern/${size}` });
  if (method === 'spillUpTo') await response.bufferEntity({ spillUpTo: size });
  if (method === 'for await') for await (const piece of response.stream()) visit(piece);
  else await response.stream().forEachChunk(visit);
  clearInterval(sampling);
  if (position !== size) throw new Error(`${position} of ${size} bytes arrived.`);
  return { megabytesPerSecond: size / 1000 / (performance.now() - start), startRssBytes, peakRssBytes };
}

const methods = { stream };
export type StreamMethods = typeof methods;
answerCalls(methods);
