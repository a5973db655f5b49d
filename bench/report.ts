export { formatBytes, progress } from './report/format.ts';
