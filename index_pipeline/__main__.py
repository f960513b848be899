from index_pipeline.cli.main import main

main()
