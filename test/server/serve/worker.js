// A cluster's worker that answers only once it has been told to disconnect.
import cluster from 'node:cluster';
import { serve } from 'entity-stream';
import { eventually } from '../../support/data.js';

await serve(async () => {
  process.send('busy');
  await eventually(() => cluster.worker.exitedAfterDisconnect);
  return 'late';
});
