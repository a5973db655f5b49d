import type { AsyncResource } from 'node:async_hooks';
import type { Application } from '../options.ts';
import type { ServeConfig } from './options.ts';

/** What a connection knows of the server that it belongs to. */
export interface Site {
  readonly application: Application;
  readonly config: ServeConfig;
  /** Where `serve` was called. Every request starts here, and so never in the context of an earlier one. */
  readonly context: AsyncResource;
  /** The header lines that offer a connection for another request. */
  readonly keepAlive: string;
  closed(connection: object): void;
}
