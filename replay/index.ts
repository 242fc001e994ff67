// `vkledger/replay` in Node: all that a browser has, and files.
export * from './browser.js';
export { openDeviceReport, openTrace } from './import/open-file.js';
export { type FileFlightOptions, type FlightRecording, recordFlight } from './record/flight-file.js';
export { type FileRecordOptions, type Recording, record } from './record/record.js';
export { saveTrace } from './trace/io/save.js';
