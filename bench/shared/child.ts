/** The side of a child process that takes calls from the benchmark. */
import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';

export interface Call {
  method: string;
  args: unknown[];
}

export type Reply = { value: unknown } | { error: string };

/** Answers calls until the parent hangs up or dies. It then exits normally, which lets Node write its profiles. */
export function answerCalls(methods: Record<string, (...args: never[]) => unknown>): void {
  process.on('message', ({ method, args }: Call) => {
    new Promise((resolve) => resolve(methods[method]!(...(args as never[])))).then(
      (value) => process.send!({ value } satisfies Reply),
      (error: Error) => process.send!({ error: error.message } satisfies Reply),
    );
  });
  for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.on(event, () => process.exit());
}

/** Listens on the local socket `path`, or else on a free port of loopback, which it resolves to. */
export async function listenOn(server: Server, path?: string): Promise<number> {
  await once(server.listen(path ? { path } : { host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
  return path ? 0 : (server.address() as AddressInfo).port;
}
