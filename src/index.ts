export { IllegalStateError, NoContentError, ProcessingError, WebApplicationError } from './errors.ts';
