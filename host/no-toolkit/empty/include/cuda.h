/* On Windows, cust takes a folder for a toolkit if it has this file. */
