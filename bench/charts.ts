import './report/main.ts';
