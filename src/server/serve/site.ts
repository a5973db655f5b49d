import type { Application } from '../options.ts';
import type { ServeConfig } from './options.ts';

/** What a connection knows of the server that it belongs to. */
export interface Site {
  readonly application: Application;
  readonly config: ServeConfig;
  /** Whether the server has been told to close. */
  readonly isClosing: boolean;
  /** The header lines that offer a connection for another request. */
  readonly keepAlive: string;
  closed(connection: object): void;
}
