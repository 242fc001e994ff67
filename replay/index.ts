// `vkledger/replay` in Node: all that a browser has, and files.
export * from './browser.js';
export { openDeviceReport, openTrace } from './open-file.js';
export { type FileFlightOptions, type FlightRecording, recordFlight } from './trace/flight-file.js';
export { type FileRecordOptions, type Recording, record } from './trace/record.js';
export { saveTrace } from './trace/save.js';
