import './in-process/main.ts';
