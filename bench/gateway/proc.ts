/** What Linux tells of other processes and their sockets. Elsewhere each figure is `null`. */
import { readdirSync, readFileSync } from 'node:fs';
import type { CpuTime } from './child.ts';

function read(path: string): string | undefined {
  try {
    return readFileSync(`/proc/${path}`, 'latin1');
  } catch {
    return undefined;
  }
}

export function cpuOf(pid: number): CpuTime | null {
  const fields = read(`${pid}/stat`)?.split(') ')[1]?.split(' ');
  if (fields === undefined) return null;
  const [user, kernel] = [Number(fields[11]) * 10_000, Number(fields[12]) * 10_000];
  // Those count in hundredths of a second, and the scheduler in nanoseconds.
  const threads = readdirSync(`/proc/${pid}/task`).map((id) => parseInt(read(`${pid}/task/${id}/schedstat`) ?? ''));
  return { total: threads.reduce((sum, nanos) => sum + nanos / 1000, 0) || user + kernel, kernel };
}

export function rssOf(pid: number): number | null {
  const kibibytes = /VmRSS:\s*(\d+)/.exec(read(`${pid}/status`) ?? '')?.[1];
  return kibibytes === undefined ? null : Number(kibibytes) * 1024;
}

/** How many connections to `port` have bytes that the side which connected has not read. */
export function unreadConnections(port: number): number | null {
  const rows = read('net/tcp')?.split('\n');
  if (rows === undefined) return null;
  const established = 1;
  return rows.filter((row) => {
    const [, , , , remotePort, state, , unread = 0] = row
      .trim()
      .split(/[\s:]+/)
      .map((hex) => parseInt(hex, 16));
    return remotePort === port && state === established && unread > 0;
  }).length;
}
