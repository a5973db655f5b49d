// Closing a socket that has unread bytes resets it, and a reset can destroy the answer on its way (RFC 9112, 9.6).
// So every host reads and drops the rest of an upload that was answered early, within these bounds.

/** How much of an unwanted upload is read and dropped. */
export const MAX_DISCARDED: number = 32 << 20;
/** For how long after the answer. */
export const LINGER_MS = 5000;
/** The time that a client gets to read the answer once its upload is no longer being taken. */
export const GRACE_MS = 500;
