import cluster from 'node:cluster';
import type { RequestListener } from 'node:http';
import { startDemoUpstream } from './demo-upstream.ts';
import { readFlags, USAGE } from './flags.ts';
import { HOST, serve } from './serve.ts';
import { type Report, startWorkers } from './workers.ts';

/** Runs the listener that `gatewayTo` makes for the upstream's origin, as the command line says. */
export async function launch(gatewayTo: (origin: string) => RequestListener): Promise<void> {
  try {
    const { help, port, upstream, workers } = readFlags();
    if (help) return console.log(USAGE);
    if (cluster.isWorker) return report({ port: await serve(gatewayTo(process.env.GATEWAY_UPSTREAM!), port) });

    const origin = upstream ?? (await startDemoUpstream());
    const bound = await (workers
      ? startWorkers(workers, { GATEWAY_UPSTREAM: origin })
      : serve(gatewayTo(origin), port));
    console.log(welcome(`http://${HOST}:${bound}`, origin, upstream === undefined, workers));
  } catch (error) {
    const { message } = error as Error;
    if (cluster.isWorker) return report({ error: message });
    console.error(message);
    process.exit(1);
  }
}

function report(outcome: Report): void {
  process.send!(outcome);
}

function welcome(url: string, origin: string, isDemo: boolean, workers: number | undefined): string {
  const [get, post] = isDemo ? ['/products', '/echo'] : ['/', '/'];
  const json = `-H 'content-type: application/json'`;
  return `Gateway on ${url}${workers ? ` (workers: ${workers})` : ''}, forwarding to ${origin}${isDemo ? ' (a demo)' : ''}

Stream any path through, unchanged:
  curl ${url}${get}
Peek at an upload, then forward or refuse it:
  curl ${url}/_peek${post} -d 'plain words'
  curl ${url}/_peek${post} -d '%PDF-1.7'
Buffer an order and inspect it, then forward its exact bytes or refuse it:
  curl ${url}/_inspect${post} ${json} -d '{ "product": "mug", "quantity": 2 }'
  curl ${url}/_inspect${post} ${json} -d '{ "product": "mug", "quantity": 500 }'
`;
}
