/** The side of a child process that takes calls from the benchmark. */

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
