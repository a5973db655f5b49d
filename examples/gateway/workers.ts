import cluster, { type Worker } from 'node:cluster';

/** What a worker tells the primary once it has tried to listen. */
export type Report = { url: string } | { error: string };

/**
 * Runs this program in `count` processes that share a port and nothing else, and gives their URL. A worker that dies
 * is replaced. SIGTERM is passed on, and this process exits after the last of them.
 */
export async function startWorkers(count: number, env: Record<string, string>): Promise<string> {
  const workers = new Set<Worker>();
  let stopping = false;

  function start(): Promise<string> {
    return new Promise((resolve, reject) => {
      const worker = cluster.fork(env);
      let listening = false;
      workers.add(worker);
      worker.once('message', (report: Report) => {
        if ('error' in report) return reject(new Error(report.error));
        listening = true;
        resolve(report.url);
      });
      // A message to a worker that has just died fails, and its exit says the same.
      worker.on('error', reject);
      worker.once('exit', (code, signal) => {
        workers.delete(worker);
        if (stopping) {
          if (code) process.exitCode = code;
          if (workers.size === 0) process.exit();
        } else if (listening) {
          console.error(`Worker ${worker.process.pid} ended (${signal ?? code}). Starting another.`);
          // One that cannot start ends the gateway, as an unhandled rejection.
          void start();
        } else reject(new Error(`A worker ended (${signal ?? code}) before it listened.`));
      });
    });
  }

  process.on('SIGTERM', () => {
    stopping = true;
    for (const worker of workers) worker.process.kill('SIGTERM');
  });
  try {
    return (await Promise.all(Array.from({ length: count }, start)))[0]!;
  } catch (error) {
    for (const worker of workers) worker.process.kill('SIGKILL');
    throw error;
  }
}
