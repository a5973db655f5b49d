import cluster from 'node:cluster';
import { createHash } from 'node:crypto';
import { type Request, serve } from 'entity-stream';
import { startDemoUpstream } from './demo-upstream.ts';
import { readFlags, USAGE } from './flags.ts';
import { type Report, startWorkers } from './workers.ts';

type Respond = (request: Request) => unknown;

/** How long running requests get after SIGTERM. An event stream may never end by itself. */
const GRACE_MS = 30_000;

/** Serves the function that `gatewayTo` makes for the upstream's origin, as the command line says. */
export async function launch(gatewayTo: (origin: string) => Respond): Promise<void> {
  try {
    const { help, port, upstream, workers } = readFlags();
    if (help) return console.log(USAGE);
    if (cluster.isWorker) return report({ url: await listen(gatewayTo(process.env.GATEWAY_UPSTREAM!), port) });

    const origin = upstream ?? (await startDemoUpstream());
    const url = await (workers ? startWorkers(workers, { GATEWAY_UPSTREAM: origin }) : listen(gatewayTo(origin), port));
    console.log(welcome(url, origin, upstream === undefined, workers));
  } catch (error) {
    const { message } = error as Error;
    if (cluster.isWorker) return report({ error: message });
    console.error(message);
    process.exit(1);
  }
}

/** Serves on `port` and gives the URL. On SIGTERM, the process exits once running requests are done. */
async function listen(respond: Respond, port: number): Promise<string> {
  const server = await serve(respond, { port }).catch((cause: NodeJS.ErrnoException) => {
    const why = cause.code === 'EADDRINUSE' ? 'is in use' : `cannot be opened (${cause.message})`;
    throw new Error(`Port ${port} ${why}. Choose another with --port N.`, { cause });
  });
  process.on('SIGTERM', () => {
    void server.close().then(() => process.exit(0));
    setTimeout(() => {
      console.error(`Requests were still running ${GRACE_MS / 1000} s after SIGTERM, and were cut.`);
      server.destroy();
      process.exit(1);
    }, GRACE_MS);
  });
  return server.url;
}

function report(outcome: Report): void {
  process.send!(outcome);
}

function welcome(url: string, origin: string, isDemo: boolean, workers: number | undefined): string {
  const [get, post] = isDemo ? ['/products', '/echo'] : ['/', '/'];
  const json = `-H 'content-type: application/json'`;
  const hash = `-H 'x-sha256: ${createHash('sha256').update('intact').digest('hex')}'`;
  return `Gateway on ${url}${workers ? ` (workers: ${workers})` : ''}, forwarding to ${origin}${isDemo ? ' (a demo)' : ''}

Stream any path through, unchanged:
  curl ${url}${get}
Peek at an upload, then forward or refuse it:
  curl ${url}/_peek${post} -d 'plain words'
  curl ${url}/_peek${post} -d '%PDF-1.7'
Buffer an order and inspect it, then forward its exact bytes or refuse it:
  curl ${url}/_inspect${post} ${json} -d '{ "product": "mug", "quantity": 2 }'
  curl ${url}/_inspect${post} ${json} -d '{ "product": "mug", "quantity": 500 }'
Tap an upload of any size, and log its hash here while it passes:
  curl ${url}/_tap${post} -d 'hash me'
Guard an upload of any size, which arrives whole only if its hash is right:
  curl ${url}/_guard${post} ${hash} -d 'intact'
  curl ${url}/_guard${post} ${hash} -d 'tampered'
`;
}
